package connect_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/testkit/filetest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/trust"
)

var firstKey, secondKey = trust.Key{1}, trust.Key{2}

func bundleFor(url string) bundle.Bundle {
	return bundle.Bundle{Version: 1, Name: "billing", Servers: []string{url}, Namespace: "eu", Trust: string(firstKey.PEM())}
}

func bundleFile(t *testing.T, b bundle.Bundle) string { return file(t, must(json.Marshal(b))) }

func TestOpenTakesEverythingFromOneFile(t *testing.T) {
	isolate(t)
	cert, key := natstest.Certificate(t)
	public, seed, err := access.NewKey()
	if err != nil {
		t.Fatal(err)
	}
	b := bundleFor(natstest.Start(t, func(o *server.Options) {
		o.TLSConfig = must(server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true}))
		o.TLSVerify, o.TLSTimeout, o.Nkeys, o.JetStreamDomain = true, 30, []*server.NkeyUser{{Nkey: public}}, "hub"
	}).URL())
	b.NKey, b.JSDomain = string(seed), "hub"
	b.TLSCA, b.TLSCert, b.TLSKey = string(must(os.ReadFile(cert))), string(must(os.ReadFile(cert))), string(must(os.ReadFile(key)))
	content := must(json.MarshalIndent(b, "", "  "))

	paths := filetest.Saved(t, content)
	paths["in the environment"] = ""
	t.Setenv("KEYGROVE_BUNDLE", file(t, content))
	for form, path := range paths {
		c, err := connect.Open(path)
		if err != nil {
			t.Errorf("%s: %v", form, err)
			continue
		}
		if c.Name != "billing" || c.Namespace != "eu" || c.TrustSet.First() != firstKey || c.JetStream.Options().Domain != "hub" {
			t.Errorf("%s: opened as %s in %s", form, c.Name, c.Namespace)
		}
		c.Close()
	}
	if printed := fmt.Sprintf("%v %+v %#v", b, b, &b); strings.Contains(printed, "SU") {
		t.Errorf("a bundle prints as %s", printed)
	}
}

func TestARenewedBundlesKeysApplyWithoutARestart(t *testing.T) {
	b := bundleFor(natstest.Start(t).URL())
	path := bundleFile(t, b)
	c := must(connect.Open(path))
	defer c.Close()
	b.Trust += string(secondKey.PEM())
	write(t, path, must(json.Marshal(b)))
	natstest.Eventually(t, "the second key", func() bool { return len(c.TrustSet.Entries()) == 2 })
}

func TestOptionsOverrideABundle(t *testing.T) {
	isolate(t)
	b := bundleFor(natstest.Start(t, withPassword).URL())
	b.User, b.Password = "ann", "s3cret"
	path := bundleFile(t, b)
	admitted(t, connect.Options{Bundle: path})
	refused(t, connect.Options{Bundle: path, Token: "s3cret"}, "the credentials are wrong")
	refused(t, connect.Options{Bundle: path, Context: "other"}, "not both")
	if other := natstest.Start(t).URL(); admitted(t, connect.Options{Bundle: path, Server: other}).ConnectedUrl() != other {
		t.Error("the bundle's server was dialled")
	}

	// A bundle never stands for the local operator.
	s := must(embedded.Start(embedded.Config{Dir: connect.DefaultDataDir(), Listen: "127.0.0.1:0"}))
	t.Cleanup(s.Close)
	refused(t, connect.Options{Bundle: bundleFile(t, bundleFor(s.URL()))}, "Authorization Violation")
}

func TestBadBundles(t *testing.T) {
	url := natstest.Start(t).URL()
	good := strings.TrimSuffix(string(must(json.Marshal(bundleFor(url)))), "}")
	for content, want := range map[string]string{
		"SUAs3cret":                            "not a bundle",
		`["s3cret"]`:                           "not a bundle",
		`{"url":"s3cret"}`:                     "not a bundle",
		good + ",\n\"password\":s3cret}":       "line 2: not valid JSON",
		good:                                   "not valid JSON",
		good + `,"keygrove_bundle":2,"new":1}`: "version 2",
		good + `,"namespce":"eu"}`:             `unknown field "namespce"`,
		good + `,"servers":"s3cret"}`:          "servers has the wrong type",
		good + `,"servers":[""]}`:              "no servers",
		good + `,"namespace":"a.b"}`:           "namespace",
		good + `,"trust":""}`:                  "trust:",
		good + `,"nkey":"s3cret"}`:             "no user's seed",
		good + `,"password":"s3cret"}`:         "without a user",
		good + `,"tls_ca":"s3cret"}`:           "tls_ca",
		good + `,"tls_key":"s3cret"}`:          "tls_cert and tls_key",
	} {
		path := file(t, []byte(content))
		_, err := connect.Open(path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want the path, %q and no secret", err, want)
		}
	}
	if _, err := connect.Open(filepath.Join(t.TempDir(), "absent")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
	t.Setenv("KEYGROVE_BUNDLE", "")
	if _, err := connect.Open(""); err == nil || !strings.Contains(err.Error(), "KEYGROVE_BUNDLE") {
		t.Errorf("no file gave %v", err)
	}
}
