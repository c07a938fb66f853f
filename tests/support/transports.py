"""Two clients with one interface: a call's name and fields in, REST's plain data out."""

import json
from datetime import UTC

import grpc
import httpx
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass

from testing.waiting import DEADLINE_SECONDS
from tests.support.stubs import generated

JOB, DATASET = "/v1/jobs/{job_id}", "/v1/datasets/{dataset_id}"
SWEEP = "/v1/sweeps/{sweep_id}"
ROUTES = {
    "UploadDataset": ("POST", "/v1/datasets"),
    "GetDataset": ("GET", DATASET),
    "ListDatasets": ("GET", "/v1/datasets"),
    "DeleteDataset": ("DELETE", DATASET),
    "ListShares": ("GET", f"{DATASET}/shares"),
    "ShareDataset": ("POST", f"{DATASET}/shares"),
    "UnshareDataset": ("DELETE", f"{DATASET}/shares"),
    "EstimateMemory": ("POST", "/v1/estimates"),
    "SubmitJob": ("POST", "/v1/jobs"),
    "GetJob": ("GET", JOB),
    "ListJobs": ("GET", "/v1/jobs"),
    "WatchJob": ("GET", f"{JOB}/events"),
    "CancelJob": ("POST", f"{JOB}/cancel"),
    "CancelJobs": ("POST", "/v1/jobs/cancel"),
    "PauseJob": ("POST", f"{JOB}/pause"),
    "ResumeJob": ("POST", f"{JOB}/resume"),
    "RetryJob": ("POST", f"{JOB}/retry"),
    "DeleteJob": ("DELETE", JOB),
    "GetResult": ("GET", f"{JOB}/result"),
    "GetMetrics": ("GET", f"{JOB}/metrics"),
    "GetLogs": ("GET", f"{JOB}/logs"),
    "GetHyperparameters": ("GET", f"{JOB}/hyperparameters"),
    "DownloadHyperparameters": ("GET", f"{JOB}/hyperparameters"),
    "ListArtifacts": ("GET", f"{JOB}/artifacts"),
    "DownloadArtifact": ("GET", f"{JOB}/artifacts/{{name}}"),
    "ListCheckpoints": ("GET", f"{JOB}/checkpoints"),
    "DownloadCheckpoint": ("GET", f"{JOB}/checkpoints/{{name}}"),
    "GetSuspects": ("GET", f"{JOB}/suspects"),
    "GetReview": ("GET", f"{JOB}/review"),
    "Decide": ("POST", f"{JOB}/decisions"),
    "ListDecisions": ("GET", f"{DATASET}/decisions"),
    "UndoDecision": ("DELETE", f"{DATASET}/decisions/{{index}}"),
    "RerunJob": ("POST", f"{JOB}/rerun"),
    "ListChanges": ("GET", f"{JOB}/changes"),
    "DownloadChanges": ("GET", f"{JOB}/changes"),
    "DownloadCorrected": ("GET", f"{JOB}/corrected"),
    "SubmitSweep": ("POST", "/v1/sweeps"),
    "GetSweep": ("GET", SWEEP),
    "ListSweeps": ("GET", "/v1/sweeps"),
    "ListTrials": ("GET", f"{SWEEP}/trials"),
    "CancelSweep": ("POST", f"{SWEEP}/cancel"),
    "DeleteSweep": ("DELETE", SWEEP),
    "GetCatalog": ("GET", "/v1/catalog"),
    "ListWorkers": ("GET", "/v1/workers"),
    "GetCaller": ("GET", "/v1/me"),
    "ListAudit": ("GET", "/v1/audit"),
}
_CODES = {
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    409: "FAILED_PRECONDITION",
    413: "RESOURCE_EXHAUSTED",
    422: "INVALID_ARGUMENT",
    429: "RESOURCE_EXHAUSTED",
    503: "UNAVAILABLE",
}


class Refused(Exception):
    """Its text is the gRPC name of the code, then the detail."""


class Rest:
    key = None

    def __init__(self, url, **options):
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=DEADLINE_SECONDS, **options)
        self.close = self.http.close

    def __call__(self, call, **fields):
        method, path = ROUTES[call]
        names = {name: fields.pop(name) for name in list(fields) if f"{{{name}}}" in path}
        headers = {"Authorization": f"Bearer {self.key}"} if self.key else {}
        if "idempotency_key" in fields:
            headers["Idempotency-Key"] = fields.pop("idempotency_key")
        options = {"json": fields.pop("spec", None), "params": fields}
        if call == "UploadDataset":
            options = {"files": fields.pop("files"), "data": fields}
        if call == "DownloadHyperparameters":
            fields["format"] = "csv"
        if call == "ListChanges":
            fields["format"] = "json"
        if call == "Decide":
            options = {"json": fields}
        request = self.http.build_request(method, path.format(**names), headers=headers, **options)
        response = self.http.send(request, stream=True)
        if response.is_success and call == "WatchJob":
            return self._events(response)
        response.read()
        if not response.is_success:
            self._refuse(response.json())
        if call.startswith(("Submit", "Rerun")):
            name = "sweep" if call == "SubmitSweep" else "job"
            return {name: response.json(), "created": response.status_code == 201}
        if call.startswith("Download"):
            return response.content
        return response.json() if response.content else {}

    def _events(self, response):
        lines = (line.partition(": ")[2] for line in response.iter_lines() if line)
        for name, data in zip(lines, lines, strict=True):
            if name == "problem":
                self._refuse(json.loads(data))
            yield {name: json.loads(data)}

    def _refuse(self, problem):
        raise Refused(f"{_CODES[problem['status']]} {problem['detail']}")


class Grpc:
    key = None

    def __init__(self, target, credentials=None):
        options = [("grpc.enable_http_proxy", 0)]
        self.channel = (
            grpc.secure_channel(target, credentials, options)
            if credentials
            else grpc.insecure_channel(target, options)
        )
        self.messages, stubs = generated()
        self.stub, self.close = stubs.BrosStub(self.channel), self.channel.close

    def __call__(self, call, **fields):
        method = self.messages.DESCRIPTOR.services_by_name["Bros"].methods_by_name[call]
        if "state" in fields:
            fields["state"] = f"STATE_{fields['state'].upper()}"
        if (spec := fields.get("spec")) and call != "SubmitSweep":
            fields["spec"] = spec | {"nulls": [name for name in spec if spec[name] is None]}
        if method.client_streaming:
            request = self._pieces(**fields)
        else:
            request = json_format.ParseDict(fields, GetMessageClass(method.input_type)())
        parts = self._parts(method, request)
        if call == "WatchJob":
            return ({k: v for k, v in part.items() if v} for part in parts)
        parts = list(parts)
        if call.startswith("Download"):
            return b"".join(part["data"] for part in parts)
        if call == "GetMetrics":
            return parts[0] | {"items": [item for part in parts for item in part["items"]]}
        if call in ("ListArtifacts", "ListCheckpoints", "ListWorkers", "ListTrials", "ListShares"):
            return parts[0] | {"next_cursor": None}
        return parts[0]

    def _parts(self, method, request):
        metadata = [("authorization", f"Bearer {self.key}")] if self.key else []
        try:
            answer = getattr(self.stub, method.name)(request, DEADLINE_SECONDS, metadata)
            yield from map(_plain, answer if method.server_streaming else [answer])
        except grpc.RpcError as error:
            raise Refused(f"{error.code().name} {error.details()}") from None

    def _pieces(self, files, **columns):
        for name, data in files.items():
            size = 2**20 if len(data) > 10_000 else 100
            for start in range(0, len(data), size):
                yield self.messages.UploadPiece(file=name, data=data[start : start + size])
        yield self.messages.UploadPiece(last=True, **columns)


def _plain(value):
    if not hasattr(value, "DESCRIPTOR"):
        if hasattr(value, "keys"):
            return {key: _plain(value[key]) for key in value}
        return [_plain(item) for item in value] if hasattr(value, "extend") else value
    match value.DESCRIPTOR.name:
        case "Timestamp":
            return value.ToDatetime(UTC).isoformat().replace("+00:00", "Z")
        case "Cell":
            return getattr(value, kind) if (kind := value.WhichOneof("value")) else None
        case "Struct":
            return json_format.MessageToDict(value)
        case "Row" | "TokenCounts" | "ClassRows":
            return _plain(value.values)
    fields = {}
    for field in value.DESCRIPTOR.fields:
        item = getattr(value, field.name)
        if field.enum_type:
            item = field.enum_type.values_by_number[item].name.removeprefix("STATE_").lower()
        absent = field.has_presence and not value.HasField(field.name)
        fields[field.name] = None if absent else _plain(item)
    fields.pop("nulls", None)
    if "error_details" in fields and not fields["error"]:
        fields["error_details"] = None
    return fields
