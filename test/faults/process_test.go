//go:build unix

package faults

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

var processAttributes syscall.SysProcAttr

// A process is `coordinator serve`. If it ends without being killed, the test fails.
type process struct {
	t       testing.TB
	program string
	dir     string
	args    []string
	http    string
	logFile string

	cmd   *exec.Cmd
	ended chan struct{}
}

func serve(t testing.TB, dir string, flags ...string) *process {
	p := &process{t: t, program: natstest.Binary(t, "coordinator"), dir: dir, http: fmt.Sprint("127.0.0.1:", natstest.FreePorts(t, 1)[0]), logFile: filepath.Join(t.TempDir(), "log")}
	p.args = append([]string{"serve", "--data", dir, "--http", p.http, "--log-format", "text"}, flags...)
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("the coordinator in %s ended with:\n%s", dir, lastLines(p.logFile))
		}
	})
	p.start()
	return p
}

// command leaves out the environment, where any flag could be set.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.SysProcAttr = []string{"HOME=" + t.TempDir()}, &processAttributes
	return cmd
}

func (p *process) start() {
	if p.cmd != nil {
		return
	}
	log, err := os.OpenFile(p.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(p.t, err)
	defer func() { _ = log.Close() }()
	cmd, ended := command(p.t, p.program, p.args...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	must(p.t, cmd.Start())
	p.cmd, p.ended = cmd, ended
	go func() {
		defer close(ended)
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			p.t.Errorf("a coordinator ended by itself: %v", err)
		}
	}()
}

func (p *process) kill() {
	if p.cmd != nil {
		p.signal(syscall.SIGKILL)
		<-p.ended
		p.cmd = nil
	}
}

func (p *process) signal(s syscall.Signal) {
	if p.cmd != nil {
		_ = p.cmd.Process.Signal(s) // start reports one that has ended
	}
}

// state returns what /readyz says, such as "ready" or "standing by".
func (p *process) state() string {
	response, err := (&http.Client{Timeout: time.Second}).Get("http://" + p.http + "/readyz")
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return strings.TrimSpace(string(text))
}

func (p *process) leads() bool    { return p.state() == "ready" }
func (p *process) standsBy() bool { return p.state() == "standing by" }

func lastLines(file string) string {
	text, _ := os.ReadFile(file)
	lines := strings.Split(string(text), "\n")
	return strings.Join(lines[max(0, len(lines)-40):], "\n")
}

// wantVerified has `replayer verify` recompute every byte of a log of so many events.
func wantVerified(t testing.TB, dir string, events uint64, flags ...string) {
	t.Helper()
	cmd := command(t, natstest.Binary(t, "replayer"), append([]string{"verify", "--data", dir, "--recompute", "--format", "json"}, flags...)...)
	cmd.Stderr = t.Output()
	output, err := cmd.Output()
	var report struct {
		OK                                 bool
		Events, Rekeys, Recomputed, Strays uint64
	}
	if err != nil || json.Unmarshal(output, &report) != nil ||
		!report.OK || report.Events != events || report.Recomputed != report.Rekeys || report.Strays > 0 {
		t.Errorf("replayer verify on %d events: %v\n%s", events, err, output)
	}
}
