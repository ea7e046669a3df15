"""Takes an order off the Go example's queue, and orders a biscuit to go with it. See docs/agent.md."""
import base64, subprocess, hvac

agent = hvac.Client()  # $VAULT_ADDR and $VAULT_TOKEN
def b64(data): return base64.b64encode(data).decode()
def transit(op, **fields): return agent.write(f"transit/{op}/orders", associated_data=b64(b"orders.new"), **fields)["data"]
def nats(command, data=b""): return subprocess.check_output(["nats", *command.split()], input=data)
def varint(data): return data[0] if data[0] < 128 else data[0] - 128 + 128 * varint(data[1:])

sealed = nats("consumer next ORDERS workers --raw")[:-1]  # less the CLI's newline
order = base64.b64decode(transit("decrypt", ciphertext=f"vault:v{varint(sealed[2:])}:{b64(sealed)}")["plaintext"])
ciphertext = transit("encrypt", plaintext=b64(b"a biscuit with " + order))["ciphertext"]
nats("publish orders.new --jetstream --force-stdin --no-templates --quiet", base64.b64decode(ciphertext.split(":")[2]))
