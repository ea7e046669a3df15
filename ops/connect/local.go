package connect

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// findLocal returns the server to dial. If that is the data directory's own,
// and no credentials were given, it also returns the operator's.
func (o Options) findLocal() (server string, operator []nats.Option, err error) {
	dir := datadir.Dir(cmp.Or(o.DataDir, DefaultDataDir()))
	text, err := os.ReadFile(dir.ServerURL())
	local := strings.TrimSpace(string(text))
	switch {
	case len(o.servers()) > 0 && (local == "" || bare(o.Server) != bare(local)):
		// Any other server could pass the key's signature on to the real one.
		return o.Server, nil, nil
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return "", nil, fmt.Errorf("find the local server: %w", err)
	case local == "":
		return "", nil, fmt.Errorf("%w: none is running on %s; start one with 'coordinator serve', or name one with --server",
			nats.ErrNoServers, dir)
	case o.hasCredentials():
		return local, nil, nil
	}
	seed, err := secretfile.Read(dir.OperatorKey())
	if err != nil {
		return "", nil, fmt.Errorf("read the operator's key: %w", err)
	}
	key, err := nkeys.ParseDecoratedUserNKey(seed)
	if err != nil {
		return "", nil, fmt.Errorf("read the operator's key in %s: %w", dir.OperatorKey(), err)
	}
	public, err := key.PublicKey()
	return local, []nats.Option{nats.Nkey(public, key.Sign), nats.IgnoreDiscoveredServers()}, err
}

// bare strips what a URL may leave out.
func bare(url string) string {
	url = strings.TrimSuffix(strings.TrimSpace(url), "/")
	return strings.TrimSuffix(strings.TrimPrefix(url, "nats://"), ":4222")
}
