"""probe.py HOST:PORT PATH: a health check for images that have Python but no curl."""

import sys
from http.client import HTTPConnection

connection = HTTPConnection(sys.argv[1], timeout=4)
connection.request("GET", sys.argv[2])
sys.exit(connection.getresponse().status != 200)
