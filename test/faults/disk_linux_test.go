package faults

import (
	"errors"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/publisher"
)

// A limit on the size of its files makes the process's writes fail as on a full disk.
// The server then gives the stream up until it is restarted.
func TestAFullDiskUnderTheEmbeddedServerLosesNothing(t *testing.T) {
	t.Parallel()
	m := startMachine(t)
	must(t, unix.Prlimit(m.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 200 << 10, Max: unix.RLIM_INFINITY}, nil))
	natstest.Eventually(t, "commits to fail", func() bool { return strings.HasPrefix(m.state(), "commits are failing") })

	g := m.load.groups[0]
	var err error
	natstest.Eventually(t, "the disk to refuse an event", func() bool {
		_, err = g.publisher.Submit(within(t, 5*time.Second), g.name, events.Event{Op: events.OpRotate, Reason: strings.Repeat("x", 4000)})
		return err != nil
	})
	if _, pending := errors.AsType[*publisher.PendingError](err); !pending || !strings.Contains(err.Error(), "disk is full") {
		t.Errorf("a publisher is told: %v", err)
	}
	m.kill()
	m.start()
	m.awaitReady()
	m.load.awaitProgress()
	m.finish()
}
