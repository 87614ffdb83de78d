"""A storage plugin for Snakemake that keeps its objects in a folder, as `folder:///its/path`."""

import shutil
from pathlib import Path

from snakemake_interface_storage_plugins import storage_object, storage_provider


class StorageProvider(storage_provider.StorageProviderBase):
    @classmethod
    def example_queries(cls):
        return []

    @classmethod
    def is_valid_query(cls, query):
        return storage_provider.StorageQueryValidationResult(query, query.startswith("folder://"))

    def rate_limiter_key(self, query, operation):
        return None

    def default_max_requests_per_second(self):
        return 1000.0

    def use_rate_limiter(self):
        return False


class StorageObject(storage_object.StorageObjectRead, storage_object.StorageObjectWrite):
    def _stored(self):
        return Path(self.query.removeprefix("folder://"))

    def local_suffix(self):
        return str(self._stored()).lstrip("/")

    async def inventory(self, cache):
        pass

    def get_inventory_parent(self):
        return None

    def cleanup(self):
        pass

    def exists(self):
        return self._stored().exists()

    def mtime(self):
        return self._stored().stat().st_mtime

    def size(self):
        return self._stored().stat().st_size

    def retrieve_object(self):
        shutil.copy2(self._stored(), self.local_path())

    def store_object(self):
        self._stored().parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(self.local_path(), self._stored())

    def remove(self):
        self._stored().unlink(missing_ok=True)
