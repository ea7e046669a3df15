package coordinator_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/accesslog"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestTheAccessLogRecordsEachFetchAndHoldsNothingUp(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "access.log")
	s := servicetest.Start(t, func(c *coordinator.Config) { c.AccessLog = path })
	ctx, started, config := servicetest.Context(t), time.Now(), s.Enrol(group, "alice")
	first := s.Follow(config)
	old := sealAt(t, first, 1)
	first.Close()
	s.Rotate(group)
	wantOpen(t, s.Follow(config), old)
	stranger := config
	stranger.Name = "mallory"
	if _, err := member.Follow(ctx, s.Server.Connect(), stranger); !errors.Is(err, member.ErrNotMember) {
		t.Fatal(err)
	}
	s.Restart()

	text, err := os.ReadFile(path)
	check(t, err)
	var got []string
	for line := range strings.Lines(string(text)) {
		var e accesslog.Entry
		decoder := json.NewDecoder(strings.NewReader(line))
		decoder.DisallowUnknownFields()
		check(t, decoder.Decode(&e))
		if e.Group != group || e.KeyID != config.Identity.KeyID() || e.Time.Before(started) {
			t.Errorf("%+v", e)
		}
		got = append(got, fmt.Sprint(e.Member, " ", e.Epoch, " ", e.Answer, " ", e.Granted))
	}
	for _, want := range []string{"alice 0 granted [1]", "alice 0 granted [2]", "alice 1 granted [1", "mallory 0 not_member []"} {
		if !slices.ContainsFunc(got, func(line string) bool { return strings.HasPrefix(line, want) }) {
			t.Errorf("no %q in %q", want, got)
		}
	}

	check(t, os.RemoveAll(dir))
	sealAt(t, s.Follow(config), s.Rotate(group))
	natstest.Eventually(t, "the failure shows", func() bool {
		return metric(t, s, "access_log_lost_total") > 0 && metric(t, s, `failing{task="access_log"}`) == 1
	})
	check(t, s.Ready())
	wantRefusal(t, s.TryRestart(), "the access log", path)
}
