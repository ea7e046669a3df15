package embedded

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// authTimeout leaves room for thousands of members that reconnect at once.
const authTimeout = 10 * time.Second

// options checks the configuration, and returns all of the server's but the users.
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

		DisableJetStreamBanner: true,
	}
	if c.TLSCert != "" {
		certificate, err := secretfile.ReadCertificate(c.TLSCert, c.TLSKey)
		if err != nil {
			return nil, err
		}
		options.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
		options.TLSTimeout = authTimeout.Seconds()
	}
	return options, nil
}

// localURL returns the address by which a client on this machine reaches the server.
func localURL(options *server.Options, port int) string {
	scheme, host := "nats://", options.Host
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	if options.TLSConfig != nil {
		scheme, host = "tls://", certifiedName(options.TLSConfig.Certificates[0].Leaf, host)
	}
	return scheme + net.JoinHostPort(host, strconv.Itoa(port))
}

// certifiedName returns host, or else a name that a client will find in the certificate.
func certifiedName(certificate *x509.Certificate, host string) string {
	if certificate == nil || certificate.VerifyHostname(host) == nil {
		return host
	}
	for _, name := range certificate.DNSNames {
		if !strings.Contains(name, "*") {
			return name
		}
	}
	if len(certificate.IPAddresses) > 0 {
		return certificate.IPAddresses[0].String()
	}
	return host
}
