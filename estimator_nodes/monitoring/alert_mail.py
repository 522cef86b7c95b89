"""Alerts by e-mail."""

from __future__ import annotations

import os
import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate

from estimator_nodes.errors import EstimatorError
from estimator_nodes.navigation.settings import EmailParameters

_TIMEOUT = 20.0  # s


def send_alert(robot: str, text: str, parameters: EmailParameters) -> None:
    """This blocks, so call it from a thread of its own."""
    try:
        message = EmailMessage()
        message["Subject"], message["Date"] = f"Robot {robot} needs help", formatdate(localtime=True)
        message["From"], message["To"] = parameters.sender, ", ".join(parameters.to)
        message.set_content(text)
        with smtplib.SMTP(parameters.host, parameters.port, "localhost", _TIMEOUT) as server:
            if parameters.user:
                server.starttls(context=ssl.create_default_context())
                server.login(parameters.user, os.environ.get("ESTIMATOR_NODES_SMTP_PASSWORD", ""))
            server.send_message(message)
    except (OSError, ValueError) as error:
        where = f"{parameters.host}:{parameters.port}"
        raise EstimatorError(f"the alert was not sent through {where} ({error}). Check the email parameters.") from None
