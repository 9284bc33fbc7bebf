"""Offline HTML reports, made from a results folder alone: `study.study_report` and `campaign.campaign_report`."""
