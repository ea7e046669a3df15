package main

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

var aliceKey = events.KeyID{1}

// officeLog has 7 events in 3 commits after its master's, a day apart from 2 January.
func officeLog(t *testing.T) *ledgertest.Log {
	l := ledgertest.New(t, 1)
	for _, commit := range [][][2]string{
		{
			{"ops", `{"op":"join","member":"alice","key_id":"` + aliceKey.String() + `","actor":"hr","reason":"hired"}`},
			{"ops", `{"op":"join","member":"bob","weight":0.25}`},
			{"ops", `{"op":"join","member":"carol","weight":0.25}`},
		},
		{{"dev", `{"op":"join","member":"bob"}`}, {"ops", `{"op":"rotate"}`}, {"ops", `{"op":"join","member":"alice"}`}},
		{{"ops", `{"op":"leave","member":"alice","actor":"security"}`}},
	} {
		l.Now = l.Now.Truncate(24*time.Hour).AddDate(0, 0, 1)
		for _, event := range commit {
			l.Publish(event[0], event[1])
		}
		l.Commit()
	}
	return l
}

// fromLog names the files that saveLog writes.
const fromLog = " --archive log.jsonl --trust key.pub"

// saveLog moves to a new directory that holds a log's archive and its public key.
func saveLog(t *testing.T, l *ledgertest.Log) {
	t.Chdir(t.TempDir())
	saveFile(t, "log.jsonl", audittest.Archive(t, l))
	saveFile(t, "key.pub", l.Signer.Key.PEM())
}

func saveFile(t *testing.T, name string, content []byte) {
	t.Helper()
	if err := os.WriteFile(name, content, 0o600); err != nil {
		t.Fatal(err)
	}
}

func runLine(t *testing.T, line string) printed {
	t.Helper()
	return runWithInput(t, "", strings.Fields(line)...)
}

// answerTo runs a command that must succeed, and reads its JSON.
func answerTo[T any](t *testing.T, line string) T {
	t.Helper()
	return answerWithInput[T](t, "", strings.Fields(line)...)
}

func answerWithInput[T any](t *testing.T, stdin string, args ...string) (object T) {
	t.Helper()
	out := runWithInput(t, stdin, append(args, "--format", "json")...)
	if err := json.Unmarshal([]byte(out.stdout), &object); err != nil || out.code != 0 {
		t.Fatalf("%s: %v: %+v", args, err, out)
	}
	return object
}

// wantOutput compares all that a command prints with text that starts on its second line.
func wantOutput(t *testing.T, line, want string) {
	t.Helper()
	if out := runLine(t, line); out != (printed{stdout: want[1:]}) {
		t.Errorf("%s: exit %d\n%s%s", line, out.code, out.stdout, out.stderr)
	}
}

// wantJSON pins a command's fields, which scripts rely on.
func wantJSON(t *testing.T, line, want string) {
	t.Helper()
	withoutSpace := strings.NewReplacer(" ", "", "\t", "", "\n", "").Replace
	if got := answerTo[json.RawMessage](t, line); withoutSpace(string(got)) != withoutSpace(want) {
		t.Errorf("%s:\n%s", line, got)
	}
}

func TestAnAnswerSaysWhetherItIsVerified(t *testing.T) {
	l := officeLog(t)
	l.Publish("ops", `{"op":"leave","member":"bob"}`)
	saveLog(t, l)
	for _, command := range []string{"state", "state --group ops", "history --group ops", "history --member bob", "costs", "log", "groups --member bob"} {
		trusted, untrusted := runLine(t, command+fromLog+" --format json"), runLine(t, command+" --archive log.jsonl --data . --format json")
		if !strings.Contains(trusted.stdout, `"verified": true`) || trusted.stderr != "warning: left out: 1 event that no commit covers yet\n" {
			t.Errorf("%s with a key: %+v", command, trusted)
		}
		if untrusted.stdout != strings.Replace(trusted.stdout, "true", "false", 1) || !strings.Contains(untrusted.stderr, "not verified") {
			t.Errorf("%s without: %+v", command, untrusted)
		}
	}
}

func TestNoCommandAnswersFromADamagedLog(t *testing.T) {
	changed := officeLog(t)
	changed.Membership[6].Data = []byte(`{"op":"leave","member":"bob"}`)
	for want, l := range map[string]*ledgertest.Log{"sequence 7, group ops": changed, "another key": ledgertest.New(t, 2)} {
		saveLog(t, l)
		saveFile(t, "key.pub", changed.Signer.Key.PEM())
		for _, command := range []string{"state", "history --member bob", "history --group ops", "costs", "log", "groups --member bob", "review", "compare", "export --out copy"} {
			if out := runLine(t, command+fromLog); out.code != 3 || out.stdout != "" || !strings.Contains(out.stderr, want) {
				t.Errorf("%s: %+v", command, out)
			}
		}
	}
}

func TestAuditCommandsExplainFailures(t *testing.T) {
	saveLog(t, officeLog(t))
	saveFile(t, "t.csv", []byte("op,member\njoin,a\n"))
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"state --group ops --sequence 8" + fromLog, 1, "past the last committed event, which is 7"},
		{"state --group ops --epoch 4" + fromLog, 1, "its latest is 3"},
		{"state --group dev --time 2026-01-03" + fromLog, 1, "no group dev as of sequence 3"},
		{"state --group Ops" + fromLog, 1, "no group Ops"},
		{"state --group a.b" + fromLog, 2, "--group"},
		{"state --epoch 1" + fromLog, 2, "needs --group"},
		{"state --sequence 0" + fromLog, 2, "from 1"},
		{"state --sequence 1 --time 2026-01-03" + fromLog, 2, "only one"},
		{"state --time 01/02/2026" + fromLog, 2, "such as 2026-03-01"},
		{"state --format svg" + fromLog, 2, "there are 2 groups"},
		{"state --algorithm alg1" + fromLog, 2, "is for --trace"},
		{"state --trace t.csv" + fromLog, 2, "not both"},
		{"state --trace log.jsonl", 2, "read it with --archive"},
		{"state --trace t.csv --time 2026-01-03", 1, "no times"},
		{"state --namespace lab" + fromLog, 1, "of namespace keygrove, not lab"},
		{"state --archive log.jsonl --trust absent.pub", 1, "absent.pub"},
		{"state --archive t.csv", 1, "t.csv: not an archive"},
		{"state --archive absent", 1, "absent"},
		{"verify log.jsonl" + fromLog, 2, "--archive FILE"},
		{"history" + fromLog, 2, "give --member"},
		{"history --member bob --epoch 1" + fromLog, 2, "shown whole"},
		{"history --member Bob" + fromLog, 0, "compared exactly"},
		{"history --member bob --keyring absent" + fromLog, 1, "--keyring"},
		{"log --follow" + fromLog, 2, "is for a server"},
		{"log --outcome done" + fromLog, 2, "choose"},
		{"log --trace t.csv --from 2026-01-03", 1, "no times"},
		{"groups" + fromLog, 2, "give --member"},
		{"groups --member Bob" + fromLog, 0, "compared exactly"},
		{"review --from 2026-01-03 --until 2026-01-03" + fromLog, 2, "before --until"},
		{"review --group none" + fromLog, 1, "no group none"},
		{"review --html t.csv" + fromLog, 2, "would overwrite"},
		{"review --archive log.jsonl --data .", 1, "rests on a verified log"},
		{"costs --period fortnight" + fromLog, 2, "choose"},
		{"costs --from 2026-01-03 --until 2026-01-02" + fromLog, 2, "before --until"},
		{"costs --group none" + fromLog, 1, "no group none"},
		{"costs --trace t.csv --period day", 1, "no times"},
		{"verify --archive log.jsonl --data .", 1, "cannot vouch for itself"},
		{"verify --since 4" + fromLog, 2, "not a head"},
		{"verify --keyring ." + fromLog, 1, "holds no master"},
		{"export" + fromLog, 2, "give --out"},
		{"export --out t.csv" + fromLog, 1, "--force"},
		{"export --out . --force" + fromLog, 1, "not a plain file"},
		{"export --out absent/log" + fromLog, 1, "absent/log"},
	} {
		if out := runLine(t, c.args); out.code != c.code || !strings.Contains(out.stderr, c.want) {
			t.Errorf("%s: exit %d, %q", c.args, out.code, out.stderr)
		}
	}
}

func TestALogsTextStaysText(t *testing.T) {
	const free = "=cmd|'/c calc'!A0\x1b]0;title\a\u009b2J\u202e\nOK"
	l := ledgertest.New(t, 1)
	for _, member := range []string{"<script>", "=1+1", `a"b`, "\u202eevil", "\x1b[2J"} {
		text, _ := json.Marshal(map[string]string{"op": "join", "member": member, "actor": free, "reason": free})
		l.Publish("ops", string(text))
	}
	l.Publish("\x1b[2J", `{"op":"join","member":"=1+1"}`)
	l.Commit()
	saveLog(t, l)
	for line, quoted := range map[string][]string{
		"state --group ops":                        {"<script>", "=1+1", `a"b`, `\u202eevil`},
		"state --group ops --format text":          {"<script>", `\u202eevil`},
		"state --group ops --format json":          {`"<script>"`, `"a\"b"`, `"\u202eevil"`},
		"state --group ops --format csv":           {"\n'=1+1,", `"a""b"`},
		"state --group ops --format dot":           {`"a\"b\n`},
		"state --group ops --format svg":           {"&lt;script&gt;", "a&#34;b"},
		"history --group ops":                      {`\x1b]0;title\a\u009b2J\u202e\nOK`},
		"history --group ops --format json":        {`\u009b2J`},
		"history --group ops --format csv":         {"\n'=1+1,", ",'=cmd"},
		"log":                                      {`\x1b[2J`, `\u202eevil`},
		"log --format csv":                         {",'=1+1,", ",'=cmd"},
		"groups --member =1+1 --format csv":        {",'=cmd"},
		"history --member =1+1":                    {"1 event", `\x1b]0`},
		"history --member =1+1 --format csv":       {",'=cmd"},
		"history --member \x1b[2J":                 {`Member \x1b[2J`},
		"history --member \u202eevil --format csv": {",'=cmd"},
	} {
		out := runLine(t, line+fromLog)
		missing := slices.ContainsFunc(quoted, func(text string) bool { return !strings.Contains(out.stdout, text) })
		if all := out.stdout + out.stderr; out.code != 0 || missing || strings.ContainsAny(all, "\x1b\a\u009b\u202e") ||
			strings.Contains(all, "\nOK") || strings.Contains(all, ",=") {
			t.Errorf("%q: %#v", line, out)
		}
	}
}

func FuzzTimeFlag(f *testing.F) {
	for _, text := range []string{"2026-03-01", "2026-03-01 14:30", "2026-03-01t14:30:00.5+01:00"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		when, err := parseTime(text)
		if err != nil {
			return
		}
		if again, err := parseTime(when.Format(time.RFC3339Nano)); err != nil || !again.Equal(when) || when.IsZero() {
			t.Errorf("%q gave %v, and then %v, %v", text, when, again, err)
		}
	})
}
