"""Sending e-mail."""

from __future__ import annotations

import os
import smtplib
import ssl
import time
from collections.abc import Sequence
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from estimator_nodes.errors import EstimatorError
from estimator_nodes.monitoring.settings import EmailParameters

_TIMEOUT, _PAUSES = 20.0, (2.0, 10.0)  # s, and s before each further attempt
_IMPLICIT_TLS = 465


def send_mail(
    subject: str, text: str, parameters: EmailParameters, page: str = "", pauses: Sequence[float] = _PAUSES
) -> None:
    """`page` is attached. This blocks, so a node calls it from a thread of its own.

    What may pass is tried again, with the same Message-ID, and only for those who have not got it.
    """
    where, waiting, refused = (
        f"{parameters.host}:{parameters.port}",
        list(parameters.to),
        dict[str, tuple[int, bytes]](),
    )
    try:
        message = _message(subject, text, parameters, page)
    except ValueError as error:
        raise EstimatorError(f"the mail was not sent ({error}). Check the email parameters.") from None
    for pause in (*pauses, None):
        try:
            refused = {
                **{name: why for name, why in refused.items() if why[0] >= 500},
                **_send(message, waiting, parameters),
            }
        except (OSError, ValueError) as error:
            if (
                pause is None
                or getattr(error, "smtp_code", 0) >= 500
                or isinstance(error, ValueError | smtplib.SMTPNotSupportedError)
            ):
                raise EstimatorError(
                    f"the mail was not sent through {where} ({error}). Check the email parameters."
                ) from None
        else:
            if not (waiting := [name for name, (code, _) in refused.items() if code < 500]):
                break
        time.sleep(pause or 0)
    if refused:
        listed = "; ".join(
            f"{name} ({code} {why.decode(errors='replace')[:100]})" for name, (code, why) in refused.items()
        )
        raise EstimatorError(f"{where} refused the mail for {listed}. Check email.to.")


def _message(subject: str, text: str, parameters: EmailParameters, page: str) -> EmailMessage:
    message = EmailMessage()
    message["Subject"], message["Date"] = " ".join(subject.split()), formatdate(localtime=True)
    message["From"], message["To"] = parameters.sender, ", ".join(parameters.to)
    message["Message-ID"] = make_msgid(domain=parameters.sender.rpartition("@")[2].strip("> ") or "localhost")
    message.set_content(text)
    if page:
        message.add_attachment(page, subtype="html", filename="synopsis.html")
    return message


def _send(message: EmailMessage, to: list[str], parameters: EmailParameters) -> dict[str, tuple[int, bytes]]:
    """Returns the recipients that were refused."""
    host, port, tls = parameters.host, parameters.port, ssl.create_default_context()
    is_tls = port == _IMPLICIT_TLS
    with (
        smtplib.SMTP_SSL(host, port, "localhost", timeout=_TIMEOUT, context=tls)
        if is_tls
        else smtplib.SMTP(host, port, "localhost", _TIMEOUT) as server
    ):
        if parameters.user:
            if not is_tls:
                server.starttls(context=tls)
            server.login(parameters.user, os.environ.get("ESTIMATOR_NODES_SMTP_PASSWORD", ""))
        try:
            return server.send_message(message, to_addrs=to)
        except smtplib.SMTPRecipientsRefused as error:
            return error.recipients
