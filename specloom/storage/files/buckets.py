"""s3fs, taught how real buckets answer: narrow policies, public data, and archived objects."""

import mimetypes
import os
from typing import Any

from botocore.config import Config
from s3fs import S3FileSystem

from specloom.errors import InputError

_READS = ("get_object", "head_object")
_CREATES = ("put_object", "create_multipart_upload")


class Buckets(S3FileSystem):
    anon: bool
    has_sought_keys = False

    async def set_session(self, *arguments: Any, **options: Any) -> Any:
        client = await super().set_session(*arguments, **options)
        if not self.has_sought_keys:
            self.anon = await self.session.get_credentials() is None  # public data need none
            client = await super().set_session(refresh=self.anon)
            self.has_sought_keys = True
        return client

    async def _call_s3(self, method: str, *defaults: Any, **request: Any) -> Any:
        if method in _CREATES and (kind := _content_type(request["Key"])):
            request.setdefault("ContentType", kind)
        try:
            return await super()._call_s3(method, *defaults, **request)
        except OSError as error:
            if str(error) in ("None", ""):  # Ceph sends a code, and no message
                error.args = (answer_of(error)[1],)
            if answer_of(error)[1] == "InvalidObjectState":
                raise InputError(
                    f"s3://{request['Bucket']}/{request.get('Key', '')} is archived (Glacier). "
                    "Restore it with `aws s3api restore-object`, and run again once that is done"
                ) from None
            if method in _READS and answer_of(error)[0] == 403 and not await self._is_listed(request):
                # Unless the keys may list the whole bucket, S3 refuses a missing key rather than admit it is missing.
                raise FileNotFoundError(f"s3://{request['Bucket']}/{request['Key']}") from None
            raise

    async def _is_listed(self, request: dict[str, Any]) -> bool:
        try:
            found = await self._call_s3("list_objects_v2", Bucket=request["Bucket"], Prefix=request["Key"], MaxKeys=1)
        except PermissionError as error:
            if not is_policy(error):
                raise
            return False
        return any(item["Key"] == request["Key"] for item in found.get("Contents", ()))


def buckets(**options: Any) -> Buckets:
    if "response_checksum_validation" in Config.OPTION_DEFAULTS:  # rclone sends a whole object's checksum with a part
        options["config_kwargs"] = {"response_checksum_validation": "when_required"}
    # A listing cache would hide what other processes write. With concurrency, each read first asks for the size.
    return Buckets(
        use_listings_cache=False, max_concurrency=1, endpoint_url=os.environ.get("AWS_ENDPOINT_URL"), **options
    )


def answer_of(error: BaseException) -> tuple[int, str]:
    """The HTTP status and S3's own code behind an error of s3fs."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0), response.get("Error", {}).get("Code", "")


def is_policy(error: BaseException) -> bool:
    """Whether S3 accepted the keys, and the bucket's policy refused the request."""
    return answer_of(error)[1] == "AccessDenied"


def _content_type(key: str) -> str | None:
    """The content type for a name. Without one, a browser downloads a report and does not show it."""
    ending = key.rpartition(".")[2].lower()
    if ending in ("html", "htm", "csv"):  # Windows would call a CSV file Excel's
        return f"text/{'csv' if ending == 'csv' else 'html'}; charset=utf-8"
    return mimetypes.types_map[f".{ending}"] if ending in ("png", "json", "tif") else None
