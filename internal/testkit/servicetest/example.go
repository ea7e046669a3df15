package servicetest

import (
	"context"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/trust"
)

// Example stands in for `coordinator serve` in a Go example, which has no test to fail.
func Example(ctx context.Context) (nc *nats.Conn, keys trust.Set, stop func()) {
	dir := Must(os.MkdirTemp("", "keygrove-example-"))
	s := Must(service.StartEmbedded(ctx, coordinator.Config{Dir: dir}, embedded.Config{Listen: "127.0.0.1:0"}))
	nc = Must(s.Embedded.Connect())
	return Must(nc, s.AwaitReady(ctx)), s.Key().Set(), func() {
		nc.Close()
		_ = s.Stop()
		_ = os.RemoveAll(dir)
	}
}

// Must returns the value, or panics with the error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
