package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// startServe runs the command until stop is called. It returns once that has said where
// its public key is, with all that it said before.
func (m *machine) startServe(args ...string) (greeting string, stop func() (log string)) {
	ctx, interrupt := context.WithCancel(m.t.Context())
	printed, stdout := io.Pipe()
	var stderr strings.Builder
	root, exit := rootCommand(), make(chan int, 1)
	root.SetOut(stdout)
	root.SetErr(&stderr)
	go func() {
		exit <- cli.Run(ctx, root, append([]string{"serve", "--data", m.dir}, args...))
		_ = stdout.Close()
	}()
	for lines := bufio.NewScanner(printed); !strings.Contains(greeting, "Public key") && lines.Scan(); {
		greeting += lines.Text() + "\n"
	}
	go func() { _, _ = io.Copy(io.Discard, printed) }()
	return greeting, func() string {
		interrupt()
		if code := <-exit; code != 0 {
			m.t.Errorf("serve exited with %d:\n%s", code, &stderr)
		}
		return stderr.String()
	}
}

func TestServeSaysWhereItIsAndStopsGracefully(t *testing.T) {
	m := newMachine(t, nil)
	t.Setenv("KEYGROVE_LISTEN", "127.0.0.1:0")
	greeting, stop := m.startServe("--http", "127.0.0.1:0")
	_, url, _ := strings.Cut(greeting, "Health")
	url, _, _ = strings.Cut(strings.TrimSpace(url), "\n")
	natstest.Eventually(t, "it is ready", func() bool {
		response, err := http.DefaultClient.Do(servicetest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)))
		m.check(err)
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
	m.run(1, "in use", "serve", "--http", "off")

	log := stop()
	for line := range strings.Lines(log) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
	if !strings.Contains(log, `"stopped"`) || strings.Contains(greeting, ":4222\n") {
		t.Errorf("it said:\n%s%s", greeting, log)
	}
}

func TestServeWarnsOfAServerThatMayNotSync(t *testing.T) {
	t.Parallel()
	_, stop := newMachine(t, nil).startServe("--http", "off", "--server", natstest.Start(t).URL())
	if log := stop(); !strings.Contains(log, "sync_interval: always") {
		t.Errorf("it logged:\n%s", log)
	}
}

func TestServeRefusesSettingsThatMakeNoSense(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	for args, says := range map[string]string{
		"--replicas 3":                        "needs a cluster",
		"--max-batch 0":                       "more than 0",
		"--max-batch 99999":                   "from 1 to",
		"--rotate-every 1ms":                  "1s at least",
		"--max-store 1.5GB":                   "whole number",
		"--max-store 9999999999T":             "whole number",
		"--namespace a.b":                     "letters, digits",
		"--log-level loud":                    "debug, info",
		"--log-format xml":                    "text or json",
		"--server 127.0.0.1:1 --no-auth":      "for the embedded server",
		"--monitor-url http://127.0.0.1:1234": "goes with --server",
	} {
		m.run(2, says, append([]string{"serve"}, strings.Fields(args)...)...)
	}
}

func TestALogThatNeedsRecoveryHasItsOwnExitCode(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	m.serve()
	m.stop()
	m.check(highwater.In(m.dir, "").Hold())
	m.run(3, "coordinator recover", "serve", "--listen", "127.0.0.1:0", "--http", "off")
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]sizeFlag{"0": 0, "512": 512, "512B": 512, "4k": 4 << 10, "10GiB": 10 << 30, "2 MB": 2 << 20, "1GB": 1 << 30} {
		var got sizeFlag
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%q gave %d, %v", text, got, err)
		}
	}
}

func TestMasterMistakes(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	m.run(1, "must be a coordinator's directory", "master", "add")
	m.serve()
	id := strings.TrimSpace(m.run(0, "Copy", "master", "add"))
	m.run(1, "has never installed", "master", "destroy", id)
	m.run(2, "", "master", "install", "zz")
	m.run(2, "a standby without the new master", "master", "install", "--server", "127.0.0.1:1")
	m.run(0, "Installed", "master", "install", id)
	m.run(1, "is the current one", "master", "destroy", id)
}
