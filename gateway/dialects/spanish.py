"""Refusals in Spanish. A dialect overrides those that its app has words for."""

from collections.abc import Mapping

from gateway.config.settings import Settings
from gateway.reasons import Deny, Reason

Sentences = Mapping[Reason | tuple[Reason, str], str]
"""By reason, or by reason and cause."""

_SENTENCES: Sentences = {
    Reason.CODE_REQUIRED: "Esta cuenta necesita también el código de su segundo factor (totp).",
    Reason.BAD_CODE: "El código es incorrecto o ya se usó.",
    Reason.FORBIDDEN: "Acceso denegado.",
    (Reason.FORBIDDEN, "api_token"): "Un token de API no puede hacer esto. Inicia sesión.",
    (Reason.FORBIDDEN, "outranked"): "Este usuario tiene un rol que tú no tienes.",
    (Reason.FORBIDDEN, "self"): "Para cambiar tu propia contraseña, indica la actual.",
    (Reason.CSRF, "origin"): "La petición viene de un origen no permitido.",
    Reason.PASSWORD_CHANGE: "Debes cambiar tu contraseña antes de continuar.",
    Reason.SECOND_FACTOR: "Esto requiere iniciar sesión con un segundo factor.",
    Reason.WRONG_PASSWORD: "La contraseña actual no es correcta.",
    Reason.MALFORMED: "Se esperaba un cuerpo JSON.",
    Reason.NOT_FOUND: "Usuario no encontrado.",
    Reason.TOO_SLOW: "La petición tardó demasiado en llegar.",
    Reason.LAST_ADMIN: "Debe quedar al menos un administrador.",
    Reason.LIMIT: "Se ha alcanzado un límite.",
    (Reason.LIMIT, "list"): "Hay demasiados usuarios para una sola lista.",
    Reason.CONFLICT: "Alguien más cambió esto al mismo tiempo. Inténtalo de nuevo.",
    Reason.TOO_LARGE: "El cuerpo de la petición es demasiado grande.",
    Reason.UNSUPPORTED: "Envía el cuerpo sin comprimir.",
    Reason.INVALID: "{field}: el valor no es válido.",
    (Reason.INVALID, "missing"): "{field}: el campo es obligatorio.",
    (Reason.INVALID, "string_too_short"): "{field}: el texto es demasiado corto.",
    (Reason.INVALID, "string_too_long"): "{field}: el texto es demasiado largo.",
    (Reason.INVALID, "self"): "No puedes eliminar tu propio usuario.",
    Reason.WEAK_PASSWORD: "Elige otra contraseña.",
    (Reason.WEAK_PASSWORD, "short"): "La contraseña debe tener al menos {min_length} caracteres.",
    (Reason.WEAK_PASSWORD, "common"): "Esa contraseña es demasiado común. Usa varias palabras.",
    (Reason.WEAK_PASSWORD, "personal"): "La contraseña no puede ser tu usuario ni tu correo.",
    (Reason.WEAK_PASSWORD, "same"): "La nueva contraseña debe ser distinta de la actual.",
    Reason.LOCKED: "Demasiados intentos fallidos. Espera unos minutos e inténtalo de nuevo.",
    Reason.RATE_LIMITED: "Demasiadas peticiones. Espera un momento e inténtalo de nuevo.",
}
_OUTAGE = "El servicio de acceso no está disponible. Inténtalo de nuevo en un momento."


def sentence(settings: Settings, deny: Deny, own: Sentences, signed_out: str) -> str:
    """`signed_out` is for each 401 that has no sentence of its own."""
    reason = deny.reason
    for key in ((reason, deny.cause), reason):
        if text := own.get(key) or _SENTENCES.get(key):
            return text.format(field=deny.field, min_length=settings.password.min_length)
    if reason.status >= 500:
        return _OUTAGE
    return signed_out if reason.status == 401 else _SENTENCES[Reason.FORBIDDEN]
