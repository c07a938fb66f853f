"""The files, in a folder or in S3. The rows that name them are in `_store`."""

from service._storage import paths
from service._storage.files import PIECE_BYTES, FolderStorage, Storage, not_stored, open_storage
