"""Drives the agent at the URL in the first argument with hvac."""
import base64
import sys

import hvac
from hvac.exceptions import Forbidden, InvalidPath, InvalidRequest


def b64(text):
    return base64.b64encode(text.encode()).decode()


def refused(kind, says, call, *args, **options):
    try:
        call(*args, **options)
    except kind as error:
        assert says in str(error), error
    else:
        raise AssertionError(f"{call.__name__} succeeded")


client = hvac.Client(url=sys.argv[1])
assert client.is_authenticated()
assert client.sys.is_initialized() and not client.sys.is_sealed()
assert client.sys.read_health_status().status_code == 200
assert "transit/" in client.sys.list_mounted_secrets_engines()["data"]

transit = client.secrets.transit
transit.create_key("team", exportable=False, key_type="aes256-gcm96")
assert transit.list_keys()["data"]["keys"] == ["team"]
assert transit.read_key("team")["data"]["latest_version"] == 1

sealed = transit.encrypt_data("team", b64("plan"), context=b64("x"))["data"]["ciphertext"]
moved = transit.rewrap_data("team", sealed, context=b64("x"))["data"]["ciphertext"]
assert moved.startswith("vault:v1:") and moved != sealed
assert transit.decrypt_data("team", moved, context=b64("x"))["data"]["plaintext"] == b64("plan")

key = transit.generate_data_key("team", "plaintext", bits=512)["data"]
assert len(base64.b64decode(key["plaintext"])) == 64
assert transit.decrypt_data("team", key["ciphertext"])["data"]["plaintext"] == key["plaintext"]

texts = [b64("one"), b64(""), b64("three")]
batch = transit.encrypt_data("team", "", batch_input=[{"plaintext": t} for t in texts])["data"]["batch_results"]
batch = transit.decrypt_data("team", "", batch_input=[{"ciphertext": r["ciphertext"]} for r in batch])
assert [r["plaintext"] for r in batch["data"]["batch_results"]] == texts

refused(InvalidRequest, "forged", transit.decrypt_data, "team", sealed)
refused(InvalidRequest, "nonce", transit.encrypt_data, "team", b64("plan"), nonce=b64("123456789012"))
refused(InvalidPath, "keygrove rotate", transit.rotate_key, "team")
client.token = "wrong"
assert not client.is_authenticated()
refused(Forbidden, "permission denied", transit.encrypt_data, "team", b64("plan"))
