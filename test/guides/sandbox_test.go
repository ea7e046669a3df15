package guides

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

// A sandbox is a shell, with a directory and a home of its own, in which one guide is run.
type sandbox struct {
	doctest.Shell
	t *testing.T
}

// newSandbox shares a shell's programs, and none of its files.
func newSandbox(t *testing.T, programs *doctest.Shell) *sandbox {
	s := &sandbox{Shell: *programs, t: t}
	s.Dir, s.Env = t.TempDir(), append(slices.Clone(s.Env), "HOME="+t.TempDir())
	return s
}

// needs skips the rest of the test unless these programs are installed.
func (s *sandbox) needs(programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			s.t.Skip(program, "is not on PATH")
		}
	}
}

// serve starts a coordinator, and waits until it answers.
func (s *sandbox) serve(args ...string) (stop func()) {
	s.t.Helper()
	serve := s.Command(s.t.Context(), "coordinator", append([]string{"serve", "--http", "off"}, args...)...)
	serve.Stderr = s.t.Output()
	s.check(serve.Start())
	stop = sync.OnceFunc(func() {
		_ = serve.Process.Signal(os.Interrupt)
		_ = serve.Wait()
	})
	s.t.Cleanup(stop)
	natstest.Eventually(s.t, "the coordinator to answer", func() bool {
		return s.Command(s.t.Context(), "keygrove", "status").Run() == nil
	})
	return stop
}

func (s *sandbox) serveEmbedded() (stop func()) { return s.serve("--listen", "127.0.0.1:0") }

// useCluster sets the variables and writes the files that the guides assume.
func (s *sandbox) useCluster() {
	cluster := natstest.StartCluster(s.t)
	s.Env = append(s.Env, "NATS_URL="+cluster.URL(), "NATS_CA="+cluster.Operator.TLSCA)
	for name, source := range map[string]string{"coordinator.nk": cluster.Coordinator.NKey, "ops.nk": cluster.Operator.NKey} {
		seed, err := os.ReadFile(source)
		s.check(err)
		s.check(os.WriteFile(filepath.Join(s.Dir, name), seed, 0o600))
	}
}

// expect runs a command, which must print some text whether or not it succeeds.
func (s *sandbox) expect(text, command string) {
	s.t.Helper()
	words := strings.Fields(command)
	if out, _ := s.Command(s.t.Context(), words[0], words[1:]...).CombinedOutput(); !strings.Contains(string(out), text) {
		s.t.Errorf("%s printed %q, want %q", command, out, text)
	}
}

func (s *sandbox) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
