"""Refusals, as `{"detail": …}`."""

from gateway.config.settings import Settings
from gateway.dialects.spanish import Sentences, sentence
from gateway.reasons import Deny, Reason
from gateway.web.conventions import Answer

_SENTENCES: Sentences = {
    Reason.BAD_CREDENTIALS: "Usuario o contraseña incorrectos.",
    Reason.CSRF: "Token CSRF inválido o ausente.",
    (Reason.CSRF, "origin"): "Token CSRF inválido o ausente.",
    (Reason.FORBIDDEN, "role"): "Solo un administrador puede hacer esto.",
    (Reason.FORBIDDEN, "edit"): "El administrador principal no se puede editar.",
    (Reason.FORBIDDEN, "reset"): "El administrador principal gestiona su propia contraseña.",
    (Reason.FORBIDDEN, "delete"): "El administrador principal no se puede eliminar.",
    Reason.TAKEN: "Ese nombre de usuario ya existe.",
    (Reason.INVALID, "blank"): "El usuario y el nombre son obligatorios.",
    (Reason.INVALID, "rol"): "Rol no válido.",
    (Reason.INVALID, "tema"): "Tema no válido.",
}
_BAD_REQUESTS = (
    Reason.WRONG_PASSWORD,  # The client signs out on a 401, and reports a 403 as a lack of rights.
    Reason.WEAK_PASSWORD,
    Reason.TAKEN,
    Reason.LAST_ADMIN,
    Reason.LIMIT,
)
_BAD_VALUES = ("", "blank", "rol", "tema", "self")
"""Causes of `invalid` in a body that had the right fields, types and lengths."""


def shape(settings: Settings, deny: Deny) -> Answer:
    reason = deny.reason
    text = sentence(settings, deny, _SENTENCES, "Debes iniciar sesión.")
    if reason in _BAD_REQUESTS or (reason is Reason.INVALID and deny.cause in _BAD_VALUES):
        return Answer(400, {"detail": text})
    if reason in (Reason.MALFORMED, Reason.INVALID):
        return Answer(422, {"detail": [{"msg": text}]})
    return Answer(reason.status, {"detail": text})
