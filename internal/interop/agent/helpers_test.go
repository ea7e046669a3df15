package agent_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/keygrove/keygrove/internal/interop/agent"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const token = "the-token-of-the-tests"

// A caller is a service beside an agent.
type caller struct {
	t      *testing.T
	client *http.Client
	url    string
	header http.Header
	// stop returns the agent's log and result.
	stop func() (string, error)
}

// startTeam returns a service whose group "team" has only an agent's member.
func startTeam(t *testing.T) (*servicetest.Service, *caller) {
	s := servicetest.Start(t)
	return s, start(t, map[string]*member.Member{"team": s.Join("team", "alice")})
}

func start(t *testing.T, members map[string]*member.Member) *caller {
	return startWith(t, agent.Config{Members: members})
}

func startWith(t *testing.T, config agent.Config) *caller {
	listener, err := agent.Listen("127.0.0.1:0", nil)
	check(t, err)
	return startOn(t, listener, config)
}

func startOn(t *testing.T, listener net.Listener, config agent.Config) *caller {
	ctx, cancel := context.WithCancel(t.Context())
	var log strings.Builder
	done := make(chan error, 1)
	go func() {
		config.Token, config.Logger = token, slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		done <- agent.Serve(ctx, listener, config)
	}()
	c := &caller{
		t: t, client: &http.Client{Transport: &http.Transport{}}, url: "http://" + listener.Addr().String(),
		header: http.Header{"X-Vault-Token": {token}},
	}
	c.stop = sync.OnceValues(func() (string, error) {
		cancel()
		err := <-done
		return log.String(), err
	})
	t.Cleanup(func() {
		c.client.CloseIdleConnections()
		if _, err := c.stop(); err != nil {
			t.Error(err)
		}
	})
	return c
}

type result struct {
	Plaintext, Ciphertext, Reference, Error string
	KeyVersion                              uint64 `json:"key_version"`
}

type response struct {
	status int
	body   string
	Data   struct {
		result
		BatchResults []result `json:"batch_results"`
	}
	Errors, Warnings []string
}

// send takes a method and a path, such as "PUT encrypt/team", which is under /v1/transit/ unless it starts with a slash.
func (c *caller) send(route, body string) response {
	c.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	if !strings.HasPrefix(path, "/") {
		path = "/v1/transit/" + path
	}
	request, err := http.NewRequestWithContext(servicetest.Context(c.t), method, c.url+path, strings.NewReader(body))
	check(c.t, err)
	request.Header = c.header
	answer, err := c.client.Do(request)
	check(c.t, err)
	defer answer.Body.Close()
	data, err := io.ReadAll(answer.Body)
	check(c.t, err)
	r := response{status: answer.StatusCode, body: string(data)}
	if strings.HasPrefix(path, "/v1/") {
		check(c.t, json.Unmarshal(data, &r))
	}
	return r
}

// expect is send for a response that must have a status and hold some text.
func (c *caller) expect(status int, says, route, body string) response {
	c.t.Helper()
	r := c.send(route, body)
	if r.status != status || !strings.Contains(r.body, says) {
		c.t.Errorf("%s %.200s: got %d %.300s, want %d and %q", route, body, r.status, r.body, status, says)
	}
	return r
}

// ok sends an object of names and values, which must succeed.
func (c *caller) ok(route string, fields ...string) result {
	c.t.Helper()
	return c.expect(http.StatusOK, "", route, object(fields...)).Data.result
}

func object(fields ...string) string {
	var pairs []string
	for i := 0; i < len(fields); i += 2 {
		pairs = append(pairs, fmt.Sprintf("%q:%q", fields[i], fields[i+1]))
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

func batch(extra string, items ...string) string {
	return `{"batch_input":[` + strings.Join(items, ",") + "]" + extra + "}"
}

func b64(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
