//go:build unix

package faults

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/rekey"
)

// stepClock sets the coordinators' clocks an hour ahead, and then an hour behind. Each stays there
// until a later fault restarts that coordinator.
func (r *run) stepClock() {
	if r.steppingProgram == "" {
		r.steppingProgram = buildWithSteppedClock(r.t)
	}
	for _, p := range r.coordinators {
		shipped := p.program
		p.kill()
		p.program = r.steppingProgram
		p.start()
		p.program = shipped
	}
	r.awaitRoles()
	heads := servicetest.Must(r.operator.Conn().SubscribeSync(r.log.Namespace.Subject(events.TopicLiveHead, "*")))
	defer func() { _ = heads.Unsubscribe() }()
	for i, signal := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGUSR2} {
		for _, p := range r.coordinators {
			p.signal(signal)
		}
		natstest.Eventually(r.t, "a head by the stepped clock", func() bool {
			m, err := heads.NextMsg(time.Second)
			return err == nil && time.Until(servicetest.Must(rekey.ParseHead(signed.Body(m.Data))).Time).Round(time.Hour) == time.Duration(1-i)*time.Hour
		})
		r.load.awaitProgress()
	}
}

// buildWithSteppedClock builds a coordinator whose packages read the time from testdata/clock.go.
func buildWithSteppedClock(t testing.TB) (program string) {
	root, dir := natstest.ModuleRoot(t), t.TempDir()
	reading, clause := regexp.MustCompile(`\btime\.(Now|Since|Until)\(`), regexp.MustCompile(`(?m)^package \w+$`)
	replace := map[string]string{
		filepath.Join(root, "internal", "steppedclock", "clock.go"): filepath.Join(root, "test", "faults", "testdata", "clock.go"),
	}
	must(t, filepath.WalkDir(filepath.Join(root, "internal", "coordinator"), func(file string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(file) != ".go" {
			return err
		}
		source, err := os.ReadFile(file)
		if err != nil || !reading.Match(source) {
			return err
		}
		source = clause.ReplaceAll(source, []byte(`$0; import "github.com/keygrove/keygrove/internal/steppedclock"`))
		source = append(reading.ReplaceAll(source, []byte("steppedclock.$1(")), "var _ time.Time\n"...)
		replace[file] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		return os.WriteFile(replace[file], source, 0o600)
	}))
	program, overlay := filepath.Join(dir, "coordinator"), filepath.Join(dir, "overlay.json")
	must(t, os.WriteFile(overlay, servicetest.Must(json.Marshal(struct{ Replace map[string]string }{replace})), 0o600))
	must(t, natstest.Build("cmd/coordinator", "-overlay", overlay, "-o", program))
	return program
}
