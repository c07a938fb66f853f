"""What the server's subcommands use of the client. Not public: it may change in any release."""

from bros_client._http import Client
from bros_client._options import AsJson, output_file
from bros_client._output import note, plain, print_done, print_json, print_table
from bros_client._transport import DEFAULT_PORT, Json
from bros_client._waiting import await_result
