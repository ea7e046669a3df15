// Package bundle reads and writes the one file that holds all that a client needs:
// servers, credentials, the trusted keys and the namespace.
package bundle

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/trust"
)

const version = 1

// A Bundle holds the contents of files, never their paths.
type Bundle struct {
	Version   int              `json:"keygrove_bundle"`
	Name      string           `json:"name,omitzero"` // of the credentials
	Servers   []string         `json:"servers"`
	Namespace events.Namespace `json:"namespace,omitzero"`
	Trust     string           `json:"trust"` // as in coordinator.pub; trust.LoadSet reads this field too

	NKey     string `json:"nkey,omitzero"`  // a user's seed
	Creds    string `json:"creds,omitzero"` // a user's JWT and seed
	User     string `json:"user,omitzero"`
	Password string `json:"password,omitzero"`
	Token    string `json:"token,omitzero"`

	TLSCA    string `json:"tls_ca,omitzero"`
	TLSCert  string `json:"tls_cert,omitzero"`
	TLSKey   string `json:"tls_key,omitzero"`
	TLSFirst bool   `json:"tls_first,omitzero"`

	JSDomain    string `json:"js_domain,omitzero"`
	InboxPrefix string `json:"inbox_prefix,omitzero"`
}

// Format keeps secrets out of anything printed.
func (b Bundle) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "bundle "+b.Name) }

// Load reads and checks a bundle. Its errors never quote a value that could be secret.
func Load(path string) (Bundle, error) {
	text, err := secretfile.ReadText(path)
	if err != nil {
		return Bundle{}, fmt.Errorf("read the bundle: %w", err)
	}
	defer clear(text)
	b, err := parse(text)
	if err != nil {
		return Bundle{}, fmt.Errorf("bundle %s: %w", path, err)
	}
	return b, nil
}

func parse(text []byte) (b Bundle, err error) {
	err = json.Unmarshal(text, &b)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok && bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return b, fmt.Errorf("line %d: not valid JSON", 1+bytes.Count(text[:max(syntax.Offset-1, 0)], []byte("\n")))
	}
	mistyped, _ := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case b.Version > version:
		return b, fmt.Errorf("it has version %d, and this program reads version %d", b.Version, version)
	case mistyped != nil && mistyped.Field != "":
		return b, fmt.Errorf("%s has the wrong type: want %s", mistyped.Field, mistyped.Type)
	case err != nil || b.Version != version:
		return b, errors.New("not a bundle: make one with 'coordinator credentials issue --out-bundle' or 'coordinator credentials bundle'")
	}
	// A misspelt field would otherwise be dropped, and could be the namespace.
	strict := json.NewDecoder(bytes.NewReader(text))
	strict.DisallowUnknownFields()
	if err := strict.Decode(&b); err != nil {
		return b, err
	}
	return b, b.Check()
}

// Create writes a new file that only its owner can read.
func (b Bundle) Create(path string) error {
	var text bytes.Buffer
	if err := b.Encode(&text); err != nil {
		return err
	}
	return secretfile.Create(path, text.Bytes())
}

// Encode writes the file's text, secrets included.
func (b Bundle) Encode(w io.Writer) error {
	if err := b.Check(); err != nil {
		return err
	}
	b.Version = version
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(b) //nolint:gosec // the file is there to hold these secrets
}

// Check reports the first thing that would keep a client from using the bundle.
func (b Bundle) Check() error {
	if len(b.ServerList()) == 0 {
		return errors.New("it names no servers")
	}
	if _, err := trust.ParseSet([]byte(b.Trust)); err != nil {
		return fmt.Errorf("trust: %w", err)
	}
	_, err := b.Options()
	return cmp.Or(b.Namespace.Check(), err)
}

// ServerList returns the servers, with commas between.
func (b Bundle) ServerList() string { return strings.Trim(strings.Join(b.Servers, ","), ", ") }

// Addresses is [Bundle.ServerList] for messages. A password in a URL may hold
// anything, so all before the last @ is left out.
func (b Bundle) Addresses() string {
	list := b.ServerList()
	return list[strings.LastIndex(list, "@")+1:]
}

// Options returns the bundle's settings for a connection, apart from its servers.
func (b Bundle) Options() ([]nats.Option, error) {
	login, err := b.login()
	if err != nil {
		return nil, err
	}
	options := []nats.Option{login}
	if b.TLSCA != "" || b.TLSCert != "" || b.TLSKey != "" {
		secure, err := b.secure()
		if err != nil {
			return nil, err
		}
		options = append(options, secure)
	}
	if b.TLSFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	if b.InboxPrefix != "" {
		options = append(options, nats.CustomInboxPrefix(b.InboxPrefix))
	}
	return options, nil
}

// login picks one kind of credentials, in the nats CLI's order.
func (b Bundle) login() (nats.Option, error) {
	switch {
	case b.User != "" && b.Password != "":
		return nats.UserInfo(b.User, b.Password), nil
	case b.Password != "":
		return nil, errors.New("a password was given without a user")
	case b.User != "" || b.Creds == "" && b.NKey == "":
		return nats.Token(cmp.Or(b.User, b.Token)), nil
	}
	key, err := nkeys.ParseDecoratedUserNKey([]byte(cmp.Or(b.Creds, b.NKey)))
	if err != nil {
		return nil, errors.New("the credentials have no user's seed, which starts with SU")
	}
	if b.Creds == "" {
		public, err := key.PublicKey()
		return nats.Nkey(public, key.Sign), err
	}
	// Given a text without a JWT, the parser returns the seed, which must not be sent.
	token, _ := nkeys.ParseDecoratedJWT([]byte(b.Creds))
	if !strings.HasPrefix(token, "ey") || strings.Contains(token, "\n") {
		return nil, errors.New("creds has no JWT; a seed alone is an nkey")
	}
	return nats.UserJWT(func() (string, error) { return token, nil }, key.Sign), nil
}

func (b Bundle) secure() (nats.Option, error) {
	var (
		certificate nats.TLSCertHandler
		authorities nats.RootCAsHandler
	)
	if b.TLSCert != "" || b.TLSKey != "" {
		pair, err := tls.X509KeyPair([]byte(b.TLSCert), []byte(b.TLSKey))
		if err != nil {
			return nil, fmt.Errorf("tls_cert and tls_key: %w", err)
		}
		certificate = func() (tls.Certificate, error) { return pair, nil }
	}
	if b.TLSCA != "" {
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM([]byte(b.TLSCA)) {
			return nil, errors.New("tls_ca holds no certificate in PEM")
		}
		authorities = func() (*x509.CertPool, error) { return pool, nil }
	}
	return nats.ClientTLSConfig(certificate, authorities), nil
}
