package guides

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

// A desk is where one reader follows a guide.
type desk struct {
	doctest.Shell
	t *testing.T
}

// newDesk shares a shell's programs, and none of its files.
func newDesk(t *testing.T, programs *doctest.Shell) *desk {
	d := &desk{Shell: *programs, t: t}
	d.Dir, d.Env = t.TempDir(), append(slices.Clone(d.Env), "HOME="+t.TempDir())
	return d
}

// serve starts a coordinator, and waits until it answers.
func (d *desk) serve(args ...string) (stop func()) {
	d.t.Helper()
	serve := d.Command(d.t.Context(), "coordinator", append([]string{"serve", "--http", "off"}, args...)...)
	serve.Stderr = d.t.Output()
	d.check(serve.Start())
	stop = sync.OnceFunc(func() {
		_ = serve.Process.Signal(os.Interrupt)
		_ = serve.Wait()
	})
	d.t.Cleanup(stop)
	natstest.Eventually(d.t, "the coordinator to answer", func() bool {
		return d.Command(d.t.Context(), "keygrove", "status").Run() == nil
	})
	return stop
}

func (d *desk) serveEmbedded() (stop func()) { return d.serve("--listen", "127.0.0.1:0") }

// useCluster sets the variables and leaves the files that the guides take for granted.
func (d *desk) useCluster() {
	cluster := natstest.StartCluster(d.t)
	d.Env = append(d.Env, "NATS_URL="+cluster.URL(), "NATS_CA="+cluster.Operator.TLSCA)
	for name, source := range map[string]string{"coordinator.nk": cluster.Coordinator.NKey, "ops.nk": cluster.Operator.NKey} {
		seed, err := os.ReadFile(source)
		d.check(err)
		d.check(os.WriteFile(filepath.Join(d.Dir, name), seed, 0o600))
	}
}

// expect runs a command, which must print some text whether or not it succeeds.
func (d *desk) expect(text, command string) {
	d.t.Helper()
	words := strings.Fields(command)
	if out, _ := d.Command(d.t.Context(), words[0], words[1:]...).CombinedOutput(); !strings.Contains(string(out), text) {
		d.t.Errorf("%s printed %q, want %q", command, out, text)
	}
}

func (d *desk) check(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}
