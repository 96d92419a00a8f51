"""A stand-in for a schema registry, with the routes of Confluent's API that its clients use."""

import base64
import json
import re
from urllib.parse import unquote, urlsplit


class StandInRegistry:
    """Pass it to `json_server`. While `failure` is set, that is the answer to every request."""

    def __init__(self, login=None):
        self.schemas, self.subjects, self.failure, self.lookups = [], {}, None, 0
        self._authorization = login and "Basic " + base64.b64encode(login.encode()).decode()

    def register(self, subject, text, kind=None, references=()):
        """Returns the header of messages in that schema. Avro schemas have no `kind`."""
        schema = {"schema": text if isinstance(text, str) else json.dumps(text)}
        schema |= {"schemaType": kind} if kind else {}
        imports = [{"name": name, "subject": name, "version": 1} for name in references]
        self.schemas.append(schema | {"references": imports})
        self.subjects[subject] = self.schemas[-1]
        return b"\0" + len(self.schemas).to_bytes(4, "big")

    def __call__(self, request):
        path = urlsplit(request.path).path
        if self.failure:
            return self.failure
        if request.authorization != self._authorization:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if found := re.fullmatch(r"/schemas/ids/(\d+)", path):
            self.lookups += 1
            if 0 < int(found[1]) <= len(self.schemas):
                return 200, self.schemas[int(found[1]) - 1]
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if found := re.fullmatch(r"/subjects/([^/]+)/versions/1", path):
            return 200, self.subjects[unquote(found[1])]
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
