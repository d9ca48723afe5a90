"""Posts an event to a chat's incoming webhook, in the form that Slack and Mattermost take.

    distimator run ... --on-alarm "python examples/post_to_chat.py"

The webhook's address is a secret, so it comes from the environment variable CHAT_WEBHOOK, and not
from the command line, which every user of the computer can read.
"""

import html
import json
import os
import sys
import urllib.request
from pathlib import Path

address = os.environ.get("CHAT_WEBHOOK") or sys.exit("set CHAT_WEBHOOK to the webhook's address")
event = json.load(sys.stdin)
line = f"{Path(event['file']).name}, {event['kind']}: {event['message']}"
# A chat would take the angle brackets in a file's name for a link or a mention.
body = json.dumps({"text": html.escape(line, quote=False)}).encode()
request = urllib.request.Request(address, body, {"Content-Type": "application/json"})
urllib.request.urlopen(request, timeout=8).close()
