package connect_test

import (
	"os"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
)

// inEveryForm dials twice, as a coordinator does, which a pipe must allow too.
func inEveryForm(t *testing.T, content []byte, options func(path string) connect.Options) {
	for form, path := range filetest.Saved(t, content) {
		t.Run(form, func(t *testing.T) {
			admitted(t, options(path))
			admitted(t, options(path))
		})
	}
}

func TestNKeysAsPeopleSaveThem(t *testing.T) {
	isolate(t)
	key := must(nkeys.CreateUser())
	public := must(key.PublicKey())
	url := natstest.Start(t, func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: public}} }).URL()
	inEveryForm(t, must(key.Seed()), func(path string) connect.Options { return connect.Options{Server: url, NKey: path} })
	refused(t, connect.Options{Server: url, NKey: file(t, []byte(public))}, "holds a public key")
	refused(t, connect.Options{Server: url, NKey: file(t, make([]byte, 2<<20))}, "too large")
	refused(t, connect.Options{Server: url, Creds: file(t, must(key.Seed()))}, "give a seed alone as --nkey")
}

func TestCredentialsAsPeopleSaveThem(t *testing.T) {
	isolate(t)
	operator, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	accounts, id := &server.MemAccResolver{}, must(account.PublicKey())
	if err := accounts.Store(id, must(jwt.NewAccountClaims(id).Encode(operator))); err != nil {
		t.Fatal(err)
	}
	url := natstest.Start(t, func(o *server.Options) {
		o.JetStream, o.TrustedKeys, o.AccountResolver = false, []string{must(operator.PublicKey())}, accounts
	}).URL()
	creds := must(jwt.FormatUserConfig(must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed())))
	inEveryForm(t, creds, func(path string) connect.Options { return connect.Options{Server: url, Creds: path} })
}

func TestCertificatesAsPeopleSaveThem(t *testing.T) {
	isolate(t)
	cert, key := natstest.Certificate(t)
	url := natstest.Start(t, func(o *server.Options) {
		o.TLSConfig = must(server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true}))
		o.TLSVerify, o.TLSTimeout = true, 30
	}).URL()
	inEveryForm(t, append(must(os.ReadFile(cert)), must(os.ReadFile(key))...), func(path string) connect.Options {
		return connect.Options{Server: url, TLSCA: path, TLSCert: path, TLSKey: path}
	})
}
