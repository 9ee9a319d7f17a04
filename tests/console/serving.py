"""A console in this process, as its readers see it."""

import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from spade_service.console.options import ConsoleOptions
from spade_service.console.server import serve_console
from spade_service.events.options import RegistryOptions
from spade_service.settings import AlertSettings
from tests.support.topics import produce
from tests.support.waiting import wait_until


class Reader:
    def __init__(self, url):
        self.url = url

    def get(self, path, method="GET", **headers):
        """The response, with its body as `text`."""
        with closing(HTTPConnection(urlsplit(self.url).netloc, timeout=30)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode("utf-8-sig")
            return response

    def json(self, path):
        return json.loads(self.get(path).text)

    def wait_for(self, state):
        wait_until(lambda: self.json("/api/rings")["feed"]["state"] == state, f"state {state}")
        return self.json("/api/rings")


@contextmanager
def console(brokers, topic, registry=None, timeout=10, **options):
    settings = AlertSettings(brokers=brokers, alerts_topic=topic, broker_timeout=timeout)
    options = ConsoleOptions(listen="127.0.0.1:0", **options)
    registry = RegistryOptions(schema_registry=registry)
    with serve_console(options, settings, registry, threading.Event()) as url:
        yield Reader(url)


def publish(broker, topic, *alerts):
    produce(broker, topic, [each.model_dump_json().encode() for each in alerts])
