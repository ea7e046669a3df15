package highwater

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// joins returns a log with one commit for each member.
func joins(t testing.TB, members ...string) *ledgertest.Log {
	l := ledgertest.New(t, 1)
	for _, member := range members {
		l.Publish("g", `{"op":"join","member":"`+member+`"}`)
		l.Commit()
	}
	return l
}

func TestAMarkIsSavedAndLoaded(t *testing.T) {
	f, head := In(t.TempDir(), ""), joins(t, "a").Head()
	if none, err := f.Load(); err != nil || none != (ledger.Head{}) {
		t.Errorf("before any mark: %s, %v", none, err)
	}
	must(t, f.Save(joins(t).Head()))
	must(t, f.Save(head))
	if got, err := f.Load(); err != nil || got != head {
		t.Errorf("loaded %s, %v", got, err)
	}
	must(t, os.Truncate(string(f), 60))
	if _, err := f.Load(); err == nil || !strings.Contains(err.Error(), string(f)+" is damaged") {
		t.Errorf("a cut mark: %v", err)
	}
}

func TestCheckRefusesALogThatLostTheMarkedCommit(t *testing.T) {
	marked := joins(t, "a", "b")
	lostEvent := joins(t, "a", "b")
	lostEvent.Membership = lostEvent.Membership[:1]
	for name, tt := range map[string]struct {
		stored *ledgertest.Log
		want   error
	}{
		"the same":          {marked, nil},
		"grown":             {joins(t, "a", "b", "c"), nil},
		"shorter":           {joins(t, "a"), ops.ErrShortened},
		"without its event": {lostEvent, ops.ErrShortened},
		"written anew":      {joins(t, "a", "other", "c"), ops.ErrShortened},
	} {
		log := ops.NewLog(natstest.Start(t).JetStream(), "")
		_, err := log.SetUp(t.Context(), 1)
		must(t, err)
		_, err = log.Membership.Append(t.Context(), tt.stored.Membership)
		must(t, err)
		_, err = log.Rekey.Append(t.Context(), tt.stored.Rekey)
		must(t, err)
		if err := Check(t.Context(), log, marked.Head()); !errors.Is(err, tt.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(format(joins(f, "a").Head()))
	f.Fuzz(func(t *testing.T, text string) {
		h, ok := parse(text)
		if again, valid := parse(format(h)); !valid || again != h || ok != (format(h) == text) {
			t.Error("a mark does not survive being written, or has a second encoding")
		}
	})
}
