package connect

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// These options replace those of nats.go that take a path, which refuse a file with a
// byte-order mark or in UTF-16. Like those, they read a file again for each connection.

func nkeyFile(path string) (nats.Option, error) {
	key, err := readUserKey(path)
	if err != nil {
		return nil, err
	}
	defer key.Wipe()
	public, err := key.PublicKey()
	return nats.Nkey(public, signWith(path)), err
}

func credsFile(path string) nats.Option {
	path = expandHome(path)
	return nats.UserJWT(func() (string, error) {
		text, err := secretfile.ReadText(path)
		if err != nil {
			return "", fmt.Errorf("read the credentials: %w", err)
		}
		defer clear(text)
		// Given a file without a JWT, the parser returns the seed, which must not be sent.
		token, _ := nkeys.ParseDecoratedJWT(text)
		if !strings.HasPrefix(token, "ey") || strings.Contains(token, "\n") {
			return "", fmt.Errorf("%s is not a credentials file with a JWT and a seed; give a seed alone as --nkey", path)
		}
		return token, nil
	}, signWith(path))
}

func signWith(path string) nats.SignatureHandler {
	return func(nonce []byte) ([]byte, error) {
		key, err := readUserKey(path)
		if err != nil {
			return nil, err
		}
		defer key.Wipe()
		return key.Sign(nonce)
	}
}

func readUserKey(path string) (nkeys.KeyPair, error) {
	text, err := secretfile.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the nkey: %w", err)
	}
	defer clear(text)
	key, err := nkeys.ParseDecoratedUserNKey(text)
	if err != nil && nkeys.IsValidPublicUserKey(string(bytes.TrimSpace(text))) {
		return nil, fmt.Errorf("%s holds a public key, not the seed, which starts with SU", path)
	} else if err != nil {
		return nil, fmt.Errorf("read the nkey in %s: %w; want a line with a user's seed, which starts with SU", path, err)
	}
	return key, nil
}

// expandHome reads a credentials path as nats.go does: with variables, and ~ for the home.
func expandHome(path string) string {
	path = os.ExpandEnv(path)
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(path, "~") {
		return filepath.Join(home, path[1:])
	}
	return path
}

func certificateFiles(certFile, keyFile string) nats.Option {
	return func(n *nats.Options) error {
		read := func() (tls.Certificate, error) { return secretfile.ReadCertificate(certFile, keyFile) }
		return nats.ClientTLSConfig(read, n.RootCAsCB)(n)
	}
}

func authoritiesFile(path string) nats.Option {
	return func(n *nats.Options) error {
		read := func() (*x509.CertPool, error) { return secretfile.ReadAuthorities(path) }
		return nats.ClientTLSConfig(n.TLSCertCB, read)(n)
	}
}
