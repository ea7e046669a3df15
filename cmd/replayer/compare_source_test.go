package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestCompareGivesOneAnswerFromEverySource(t *testing.T) {
	s := servicetest.Start(t)
	js := s.Server.JetStream()
	for line := range strings.Lines(strings.TrimPrefix(smallTrace, "op,member\n")) {
		op, member, _ := strings.Cut(strings.TrimSpace(line), ",")
		for _, subject := range []string{"keygrove.membership.g", "keygrove.membership.other"} {
			if _, err := js.Publish(servicetest.Context(t), subject, []byte(`{"op":"`+op+`","member":"`+member+`"}`)); err != nil {
				t.Fatal(err)
			}
		}
	}
	s.AwaitCommitted()
	archive := filepath.Join(t.TempDir(), "log.jsonl")
	live := []string{"--server", s.Server.URL(), "--data", s.Config.Dir}
	saved := []string{"--archive", archive, "--data", s.Config.Dir}
	if out := runWithInput(t, "", append([]string{"export", "--out", archive}, live...)...); out.code != 0 {
		t.Fatalf("%+v", out)
	}

	want := resultRows(t, smallTrace, "compare", "--trace", "-")
	for _, source := range [][]string{live, saved} {
		if got := resultRows(t, "", append([]string{"compare", "--group", "g"}, source...)...); !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, want %+v", source[0], got, want)
		}
		out := runWithInput(t, "", append([]string{"compare"}, source...)...)
		if !strings.Contains(out.stdout, "12 events in 2 groups") || !strings.Contains(out.stderr, "double join, at sequences 9, 10") {
			t.Errorf("%s: got %+v", source[0], out)
		}
	}

	text, err := os.ReadFile(archive)
	if err != nil {
		t.Fatal(err)
	}
	forged := bytes.Replace(text, []byte("membership.other"), []byte("membership.g"), 1)
	if out := runWithInput(t, string(forged), "compare", "--archive", "-", "--data", s.Config.Dir); out.code != 3 || out.stdout != "" {
		t.Errorf("on a changed archive: %+v", out)
	}
}
