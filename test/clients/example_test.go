package clients

import (
	"fmt"
	"path/filepath"
	"testing"
)

func TestThePythonExampleExchangesOrdersWithTheGoExample(t *testing.T) {
	d := newDeployment(t)
	script, err := filepath.Abs("../../examples/orders/python/biscuits.py")
	check(t, err)
	d.run(`keygrove configure --group orders --history 7d
		coordinator credentials issue producer --role service --group orders --app orders --out-bundle producer.json
		coordinator credentials issue worker --role service --group orders --app orders --out-bundle worker.json
		coordinator credentials issue biscuits --role service --group orders --app orders
		keygrove join --group orders --member archive
		for _ in $(seq 130); do keygrove rotate --group orders; done # an epoch of two bytes
		echo "one coffee" | KEYGROVE_BUNDLE=producer.json producer`)
	work := func(name, want string) {
		t.Run(name, func(t *testing.T) {
			machine := &deployment{t, d.dir, append([]string{"KEYGROVE_BUNDLE=worker.json"}, d.env...)}
			machine.await(machine.start("worker"), "^("+want+")$")
		})
	}
	work("a worker makes the consumer", "one coffee")

	// The coffee is dropped in case the worker stopped before it acknowledged it.
	d.run(`export NATS_URL=$(cat .local/state/keygrove/server.url) NATS_TIMEOUT=1m
		nats --nkey biscuits.nk stream purge --force ORDERS
		echo "two teas" | KEYGROVE_BUNDLE=producer.json producer`)
	address := d.agent(" --group orders --enrol biscuits --nkey biscuits.nk", "127.0.0.1:0")
	d.run(fmt.Sprintf(`export NATS_URL=$(cat .local/state/keygrove/server.url) NATS_TIMEOUT=1m
		NATS_NKEY=biscuits.nk VAULT_ADDR=http://%s %s %q`, address, python, script))
	work("a worker opens Python's order", "a biscuit with two teas")
}
