package agent_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/interop/agent"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

var guarded = []string{
	"PUT encrypt/team", "PUT decrypt/team", "PUT rewrap/team", "PUT datakey/plaintext/team", "PUT datakey/wrapped/team",
	"GET keys/team", "PUT keys/team", "LIST keys", "GET /v1/auth/token/lookup-self", "GET /v1/sys/mounts", "GET /v1/secret/x",
}

func TestAWrongTokenGets403AndNoSecretIsLogged(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	const secret = "the plan of the tests"
	c.ok("PUT decrypt/team", "ciphertext", c.ok("PUT encrypt/team", "plaintext", b64(secret)).Ciphertext)
	for _, body := range []string{object("plaintext", secret), secret, object("plaintext", "", "nonce", secret)} {
		if r := c.expect(400, "", "PUT encrypt/team", body); strings.Contains(r.body, secret) {
			t.Errorf("an error quotes the request: %s", r.body)
		}
	}
	for _, wrong := range []string{"", token[1:], token + "x"} {
		c.header.Set("X-Vault-Token", wrong)
		for _, route := range guarded {
			c.expect(403, `{"errors":["permission denied"]}`, route, "")
		}
	}
	c.header = http.Header{"Authorization": {"Bearer " + token}}
	c.expect(200, `"renewable":false`, "GET /v1/auth/token/lookup-self", "")

	c.header = nil
	metrics := c.expect(200, `keygrove_agent_requests_total{code="403",operation="encrypt"} 3`, "GET /metrics", "").body
	log, _ := c.stop()
	for _, hidden := range []string{secret, b64(secret), token[1:]} {
		if strings.Contains(log+metrics, hidden) || !strings.Contains(log, "listening") {
			t.Errorf("%q is in the metrics, or the log:\n%s", hidden, log)
		}
	}
}

func TestARemovedMemberGets403(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	c := start(t, map[string]*member.Member{"team": s.Join("team", "alice"), "audit": s.Join("audit", "alice")})
	held := object("ciphertext", c.ok("PUT encrypt/team", "plaintext", "").Ciphertext)
	s.Leave("team", "alice")
	natstest.Eventually(t, "the agent refuses a key that it held", func() bool { return c.send("PUT decrypt/team", held).status == 403 })
	for _, route := range guarded[:7] {
		c.expect(403, "removed", route, "not even JSON")
	}
	c.ok("PUT encrypt/audit", "plaintext", "")
	c.expect(200, `["audit"]`, "LIST keys", "")
	c.expect(200, "1 current, 0 stale, 1 removed", "GET /readyz", "")

	s.Leave("audit", "alice")
	natstest.Eventually(t, "the agent is in no group", func() bool { return c.send("LIST keys", "").status == 403 })
	for _, route := range guarded {
		c.expect(403, "removed", route, "")
	}
	c.expect(503, "2 removed", "GET /readyz", "")
	c.expect(200, "ok", "GET /healthz", "")
}

func TestKnownEpochsNeedNoCoordinator(t *testing.T) {
	t.Parallel()
	s, c := startTeam(t)
	check(t, s.Stop())
	ciphertext := c.ok("PUT encrypt/team", "plaintext", b64("plan")).Ciphertext
	c.ok("PUT decrypt/team", "ciphertext", c.ok("PUT rewrap/team", "ciphertext", ciphertext).Ciphertext)
	c.ok("PUT datakey/wrapped/team")
	c.expect(200, "latest_version", "GET keys/team", "")
}

func TestAnEpochThatCannotBeFetchedGets503(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	config := s.Enrol("team", "alice")
	sealed, err := s.Follow(config).Seal(servicetest.Context(t), nil, nil)
	check(t, err)
	s.Rotate("team")
	c := startWith(t, agent.Config{Members: map[string]*member.Member{"team": s.Follow(config)}, Timeout: 100 * time.Millisecond})
	check(t, s.Stop())
	old := object("ciphertext", "vault:v1:"+b64(string(sealed)))
	c.expect(503, "unreachable", "PUT decrypt/team", old)
	c.expect(503, "unreachable", "PUT decrypt/team", batch("", "{}", old))
}

func TestAStaleMemberGets503UntilTheCoordinatorIsBack(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, func(c *coordinator.Config) { c.HeadInterval = 100 * time.Millisecond })
	config := s.Enrol("team", "alice")
	config.MaxStaleness = 2 * time.Second
	c := start(t, map[string]*member.Member{"team": s.Follow(config)})
	empty := object("plaintext", "")
	held := c.expect(200, "", "PUT encrypt/team", empty).Data.Ciphertext
	c.expect(200, `"sealed":false`, "GET /v1/sys/health", "")

	check(t, s.Stop())
	natstest.Eventually(t, "the agent stops encrypting", func() bool { return c.send("PUT encrypt/team", empty).status == 503 })
	c.expect(503, "unreachable", "PUT encrypt/team", batch(`,"partial_failure_response_code":200`, "{}", empty))
	c.expect(503, "unreachable", "PUT rewrap/team", object("ciphertext", held))
	c.expect(503, "unreachable", "PUT datakey/plaintext/team", "")
	c.ok("PUT decrypt/team", "ciphertext", held)
	c.expect(503, "1 stale", "GET /readyz", "")
	c.expect(503, `"sealed":true`, "GET /v1/sys/health", "")
	c.expect(299, `"sealed":true`, "GET /v1/sys/health?sealedcode=299", "")
	c.expect(200, `keygrove_agent_groups{state="stale"} 1`, "GET /metrics", "")

	s.Restart()
	natstest.Eventually(t, "the agent encrypts again", func() bool { return c.send("PUT encrypt/team", empty).status == 200 })
}

// begin sends the start of an encrypt request, and returns a reader of the answer's lines.
func (c *caller) begin(rest string) (net.Conn, *bufio.Scanner) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.url, "http://"))
	check(c.t, err)
	c.t.Cleanup(func() { _ = conn.Close() })
	check(c.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = fmt.Fprintf(conn, "PUT /v1/transit/encrypt/team HTTP/1.1\r\nHost: agent\r\nX-Vault-Token: %s\r\n%s", token, rest)
	check(c.t, err)
	return conn, bufio.NewScanner(conn)
}

func (c *caller) raw(rest string) (statusLine string) {
	conn, lines := c.begin(rest)
	defer conn.Close()
	lines.Scan()
	return lines.Text()
}

func TestAStalledRequestIsDropped(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	_, lines := c.begin("")
	for lines.Scan() {
		t.Log(lines.Text())
	}
	check(t, lines.Err())
}

func TestAStopFinishesRequestsUnderWay(t *testing.T) {
	_, c := startTeam(t)
	body := object("plaintext", "")
	conn, lines := c.begin(fmt.Sprintf("Expect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body)))
	if !lines.Scan() || lines.Text() != "HTTP/1.1 100 Continue" || !lines.Scan() {
		t.Fatalf("got %q", lines.Text())
	}
	go func() { _, _ = c.stop() }() // the cleanup checks the result
	natstest.Eventually(t, "the agent stops listening", func() bool {
		probe, err := net.Dial("tcp", conn.RemoteAddr().String())
		return err != nil || probe.Close() != nil
	})
	_, err := conn.Write([]byte(body))
	check(t, err)
	if !lines.Scan() || lines.Text() != "HTTP/1.1 200 OK" {
		t.Errorf("got %q: %v", lines.Text(), lines.Err())
	}
}

func TestOnlyLoopbackGoesWithoutTLS(t *testing.T) {
	t.Parallel()
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		if _, err := agent.Listen(address, nil); !errors.Is(err, agent.ErrNeedsTLS) {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestARenewedCertificateTakesEffect(t *testing.T) {
	t.Parallel()
	certFile, keyFile := natstest.Certificate(t)
	secure, err := agent.ServerTLS(certFile, keyFile, slog.New(slog.DiscardHandler))
	check(t, err)
	listener, err := agent.Listen("127.0.0.1:0", secure)
	check(t, err)
	c := startOn(t, listener, agent.Config{Members: map[string]*member.Member{"team": servicetest.Start(t).Join("team", "alice")}})
	c.url = "https://" + listener.Addr().String()
	trust := func() {
		roots, err := secretfile.ReadAuthorities(certFile)
		check(t, err)
		c.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, DisableKeepAlives: true}
	}
	trust()
	c.ok("PUT encrypt/team", "plaintext", "")
	newCert, newKey := natstest.Certificate(t)
	check(t, os.Rename(newCert, certFile))
	c.ok("PUT encrypt/team", "plaintext", "") // half renewed
	check(t, os.Rename(newKey, keyFile))
	trust()
	c.ok("PUT encrypt/team", "plaintext", "")
}

func TestAUnixSocketReplacesOnlyADeadOne(t *testing.T) {
	t.Chdir(t.TempDir()) // a socket's path must be short
	path := filepath.Join(".", "agent.sock")
	check(t, os.WriteFile("file", nil, 0o600))
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	check(t, err)
	dead.SetUnlinkOnClose(false)
	for _, taken := range []string{"file", path} {
		if _, err := agent.Listen("unix:"+taken, nil); err == nil {
			t.Errorf("%s was replaced", taken)
		}
	}
	check(t, dead.Close())

	listener, err := agent.Listen("unix://"+path, nil)
	check(t, err)
	c := startOn(t, listener, agent.Config{Members: map[string]*member.Member{"team": servicetest.Start(t).Join("team", "alice")}})
	c.client.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", path) }}
	c.ok("PUT encrypt/team", "plaintext", "")
	_, _ = c.stop()
	if _, err := os.Stat(path); err == nil {
		t.Error("the socket outlasts the agent")
	}
}
