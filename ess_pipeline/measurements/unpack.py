"""The one file in a .gz or a .zip."""

import gzip
import io
import zipfile
import zlib

from ess_pipeline.errors import some
from ess_pipeline.measurements.recording import MAX_FILE_BYTES, Log, Unreadable, check_unpacked, quoted

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"


def unpacked(content: bytes, log: Log) -> bytes:
    """Anything else, and a workbook, stays as it is. No more than the limit is ever unpacked, whatever it claims."""
    try:
        if content.startswith(GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
        elif (archive := _archive(content)) and not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            # macOS adds hidden files of its own.
            files = [name for name in archive.namelist() if name.rpartition("/")[2][:1] not in ("", ".")]
            if len(files) != 1:
                listed = some(map(quoted, files)) or "no file"
                raise Unreadable(f"the archive holds {listed}: unpack it, and give the file or a list of files")
            log.notes.append(f"read {quoted(files[0])} from the archive")
            content = archive.open(files[0]).read(MAX_FILE_BYTES + 1)
        workbook = _archive(content)
        check_unpacked(sum(entry.file_size for entry in workbook.infolist()) if workbook else len(content))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise Unreadable(f"the archive is damaged or has a password ({error})") from None
    return content


def _archive(content: bytes) -> zipfile.ZipFile | None:
    file = io.BytesIO(content)
    return zipfile.ZipFile(file) if content.startswith(ZIP) and zipfile.is_zipfile(file) else None
