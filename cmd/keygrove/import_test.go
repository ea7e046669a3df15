package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func importInto(t *testing.T, s *servicetest.Service, file string, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	code = execute(t.Context(), file, &out, &errOut, append([]string{"import", "-", "--server", s.Server.URL(), "--data", s.Config.Dir, "--timeout", "1m"}, args...)...)
	return code, out.String(), errOut.String()
}

func TestImportSendsNothingOfADoubtfulFile(t *testing.T) {
	s := servicetest.Start(t)
	for _, tc := range []struct {
		file, args string
		code       int
		want       string
	}{
		{"op,member\njoin,a\n", "", 2, "give --group"},
		{"op,member\njoin,a\n", "-g a.b", 2, "--group"},
		{"op,member\njoin,a\n", "-g g second.csv", 2, "one FILE"},
		{"op,member\n", "-g g", 1, "no events"},
		{"op,member\njoin,a\n\x1b[2J,b\n", "-g g", 1, "at line 3"},
		{"op,member\njoin,Jos\xe9\n", "-g g", 1, "--encoding"},
		{"time,op,member\n01/02/2024,join,a\n", "-g g", 1, "--date-order"},
		{"time,op,member\n2024-03-03,leave,a\n2024-03-02,join,b\n2024-03-01,join,a\n", "-g g", 1, "backwards in time"},
		{"ID,op,member\n7,join,a\n8,join,b\n7,leave,a\n", "-g g", 1, "line 4 has the id of line 2"},
		{"ID,op,member\n7,join,a\n7,leave,a\n", "-g g --dry-run --column id=", 0, ""},
		{"ID,op,member\n7,join,a\n7,join,a\n", "-g g --dry-run", 0, "duplicate, at line 3"},
		{"op,member\nleave,'+49151\n", "-g g --dry-run", 0, "with its apostrophe"},
		{"op,member\njoin,a\njoin,a\n", "-g g --dry-run", 0, "double join, at line 3"},
	} {
		code, _, stderr := importInto(t, s, tc.file, strings.Fields(tc.args)...)
		if code != tc.code || !strings.Contains(stderr, tc.want) || strings.Contains(stderr, "\x1b") {
			t.Errorf("%q %s: exit %d, %q", tc.file, tc.args, code, stderr)
		}
	}
	if last, err := s.Log.Membership.Last(t.Context()); last != 0 || err != nil {
		t.Errorf("%d events were stored, %v", last, err)
	}
}

func TestImportedMemberGetsTheKey(t *testing.T) {
	s := servicetest.Start(t)
	identity, err := member.GenerateIdentity(member.X25519)
	if err != nil {
		t.Fatal(err)
	}
	file := "Action;User;Key ID\nAdd;alice;" + identity.KeyID().String() + "\nRemove;bob;\nAdd;carol;no key\n"
	type outcome struct {
		label                               string
		Applied, Rejected, Invalid, Earlier int
	}
	for _, want := range []outcome{{"", 1, 1, 1, 0}, {"", 1, 1, 1, 2}, {"again", 0, 2, 1, 0}} {
		code, stdout, stderr := importInto(t, s, file, "-g", "g", "--skip-invalid", "--format", "json", "--label", want.label)
		got := outcome{label: want.label}
		if err := json.Unmarshal([]byte(stdout), &got); err != nil || code != 0 || got != want {
			t.Errorf("want %+v, got exit %d: %s%s", want, code, stdout, stderr)
		}
	}
	s.Follow(member.Config{Group: "g", Name: "alice", Identity: identity, Trust: s.Key()})
}
