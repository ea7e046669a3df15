package embedded

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/ledger"
)

// authTimeout leaves room for thousands of members that reconnect at once.
const authTimeout = 10 * time.Second

// options checks the configuration, and returns all of the server's but the users and TLS.
func (c Config) options() (*server.Options, error) {
	listen := cmp.Or(c.Listen, DefaultListen)
	host, portText, err := net.SplitHostPort(listen)
	port, badPort := strconv.ParseUint(portText, 10, 16)
	if err != nil || badPort != nil {
		return nil, fmt.Errorf("cannot listen on %q: write HOST:PORT, such as %s", listen, DefaultListen)
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	switch loopback := net.ParseIP(host).IsLoopback(); {
	case c.Dir == "":
		return nil, errors.New("the embedded server needs a data directory")
	case c.MaxStore < 0:
		return nil, errors.New("the limit on the store is negative")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return nil, errors.New("--listen-tlscert and --listen-tlskey must be given together")
	case !loopback && c.NoAuth:
		return nil, fmt.Errorf("--no-auth is refused on %s, which is not a loopback address", listen)
	case !loopback && c.TLSCert == "" && !c.AllowPlaintext:
		return nil, fmt.Errorf("%s is not a loopback address: give --listen-tlscert and --listen-tlskey, or --allow-plaintext", listen)
	}

	options := &server.Options{
		ServerName:        "keygrove",
		Host:              cmp.Or(host, "0.0.0.0"),
		Port:              cmp.Or(int(port), server.RANDOM_PORT),
		NoSigs:            true,
		AuthTimeout:       authTimeout.Seconds(),
		JetStream:         true,
		StoreDir:          datadir.Dir(c.Dir).Store(),
		SyncAlways:        true,
		JetStreamMaxStore: c.MaxStore,
		JetStreamLimits:   server.JSLimitOpts{MaxBatchSize: ledger.MaxBatchRecords}, // so that many groups share a commit

		DisableJetStreamBanner: true,
	}
	return options, nil
}

// localURL returns the address by which a client on this machine reaches the server.
func localURL(host string, port int, cert *certificate) string {
	scheme := "nats://"
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	if cert != nil {
		scheme, host = "tls://", certifiedName(cert.current().Leaf, host)
	}
	return scheme + net.JoinHostPort(host, strconv.Itoa(port))
}

// certifiedName returns host, or else a name that a client will find in the certificate.
func certifiedName(leaf *x509.Certificate, host string) string {
	if leaf.VerifyHostname(host) == nil {
		return host
	}
	for _, name := range leaf.DNSNames {
		if !strings.Contains(name, "*") {
			return name
		}
	}
	if len(leaf.IPAddresses) > 0 {
		return leaf.IPAddresses[0].String()
	}
	return host
}
