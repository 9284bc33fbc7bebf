"""Users' files into tables of local hours, stamped in UTC. `prepare.prepare` is the stage."""
