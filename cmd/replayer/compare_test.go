package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/cli"
)

func TestMain(m *testing.M) {
	_ = os.Setenv("KEYGROVE_TIMEOUT", "1m") // the default can be too short on a busy machine
	m.Run()
}

type printed struct {
	code           int
	stdout, stderr string
}

func runWithInput(t *testing.T, stdin string, args ...string) printed {
	t.Helper()
	var stdout, stderr strings.Builder
	root := rootCommand()
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	code := cli.Run(t.Context(), root, args)
	return printed{code, stdout.String(), stderr.String()}
}

// A resultRow has the fields that compare and simulate promise.
type resultRow struct {
	Algorithm               string
	Joins, Leaves, Rejected int
	KeysSent                int     `json:"keys_sent"`
	JoinCost                float64 `json:"join_cost"`
	LeaveCost               float64 `json:"leave_cost"`
}

func resultRows(t *testing.T, stdin string, args ...string) []resultRow {
	t.Helper()
	return answerWithInput[struct{ Results []resultRow }](t, stdin, args...).Results
}

const smallTrace = "op,member\njoin,a\njoin,b\njoin,c\njoin,d\njoin,d\nleave,a\n"

func TestCompareJSON(t *testing.T) {
	got := resultRows(t, smallTrace, "compare", "--trace", "-", "--algorithms", "ALG3, balanced")
	if len(got) != 2 || got[0].Algorithm != "alg3" || got[1] != (resultRow{"balanced", 4, 1, 1, 6, 2.25, 1}) {
		t.Errorf("got %+v", got)
	}
}

func TestCompareKeepsHostileTextHarmless(t *testing.T) {
	const file = "op,member,group,<script>\x1b[2J\n" +
		"join,<script>,g\njoin,=1+1,g\njoin,a\"b,g\njoin,<script>\u202e,g\n" +
		"<script>\x1b]0;x\a,a,g\njoin,a,=cmd|<script>\u009b\njoin,\x1b[2J,g\n"
	page := filepath.Join(t.TempDir(), "page.html")
	for _, format := range []string{"table", "csv", "json"} {
		out := runWithInput(t, file, "compare", "--trace", "-", "--format", format, "--html", page)
		if out.code != 0 || strings.ContainsAny(out.stdout+out.stderr, "\x1b\a\u009b\u202e") || !strings.Contains(out.stderr, "<script>") {
			t.Errorf("%s: %#v", format, out)
		}
		if format == "csv" && strings.ContainsAny(out.stdout, "=<") {
			t.Errorf("the CSV has a user's text: %s", out.stdout)
		}
	}
	if html, err := os.ReadFile(page); err != nil || strings.Contains(string(html), "<script") || !strings.Contains(string(html), "&lt;script&gt;") {
		t.Errorf("%v: %s", err, html)
	}
}

func TestCompareAndSimulateExplainFailures(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("t.csv", []byte(smallTrace), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct {
		args, stdin string
		code        int
		want        string
	}{
		{"compare --trace t.csv", "", 0, "1 event rejected as a double join, at line 6"},
		{"compare --trace t.csv --algorithms alg9", "", 2, "choose from balanced,alg1"},
		{"compare --trace t.csv --baseline alg9", "", 2, "--baseline"},
		{"compare --trace t.csv --batch-window 0s", "", 2, "more than zero"},
		{"compare --trace t.csv --batch-window 1s", "", 1, "needs times"},
		{"compare --trace t.csv --group a.b", "", 2, "--group"},
		{"compare --trace t.csv --html ./t.csv", "", 2, "would overwrite"},
		{"compare --archive t.csv --html t.csv", "", 2, "would overwrite"},
		{"compare --archive t.csv --trace t.csv", "", 2, "not both"},
		{"compare --trace absent.csv", "", 1, "absent.csv"},
		{"compare --trace -", "op,member\n", 1, "has no events"},
		{"compare --trace - --group h", "group,op,member\ng,join,a", 1, "no events for group h"},
		{"compare --trace -", "time,op,member\n01/02/2024,join,a", 1, "--date-order"},
		{"simulate --write-trace t.csv", "", 2, "would overwrite"},
		{"simulate --members 0", "", 2, "--members must be from 1"},
		{"simulate --paper --members 5", "", 2, "paper"},
	} {
		if out := runWithInput(t, tc.stdin, strings.Fields(tc.args)...); out.code != tc.code || !strings.Contains(out.stderr, tc.want) {
			t.Errorf("%s: exit %d, %q", tc.args, out.code, out.stderr)
		}
	}
}
