package connect

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"slices"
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
	case len(o.servers()) > 0 && !o.namesOnly(local):
		// Any other server could relay the signed nonce to the local one, and log in as the operator.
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

// namesOnly reports whether every server in the options is the one at the local URL.
// The caller dials that URL, so what "localhost" resolves to does not matter.
func (o Options) namesOnly(local string) bool {
	own, err := url.Parse(local)
	return err == nil && local != "" && !slices.ContainsFunc(o.servers(), func(server string) bool {
		if !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		given, err := url.Parse(server)
		return err != nil || given.User != nil || given.Scheme != "nats" && given.Scheme != own.Scheme ||
			cmp.Or(given.Port(), "4222") != own.Port() || !sameHost(given.Hostname(), own.Hostname())
	})
}

func sameHost(a, b string) bool {
	a, b = strings.ToLower(strings.TrimSuffix(a, ".")), strings.ToLower(b)
	aliases := func(name, address string) bool {
		return name == "localhost" && (address == "127.0.0.1" || address == "::1") || name == "0.0.0.0" && address == "127.0.0.1"
	}
	return a == b || aliases(a, b) || aliases(b, a)
}
