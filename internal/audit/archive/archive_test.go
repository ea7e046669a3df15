package archive

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/keygrove/keygrove/events"
)

type item struct {
	stream Stream
	events.Record
}

var (
	stored = time.Date(2026, time.March, 1, 14, 30, 0, 120, time.FixedZone("", 3600))

	sampleItems = []item{
		{Rekey, events.Record{Seq: 1, Time: stored, Subject: "lab.commit", Data: []byte{1, 5, 0xff}}},
		{Membership, events.Record{Seq: 1, Time: stored, Subject: "lab.membership.ops", Data: []byte("{\"member\":\t\"Zoë\\\\<\"}\r\n")}},
		{Membership, events.Record{Seq: 2, Time: stored, Subject: "lab.membership.\xff", Data: []byte("\x1b[2J")}},
		{Membership, events.Record{Seq: 3, Time: stored, Subject: "lab.membership.ops"}},
	}
	sampleEnds = Ends{Membership: 3, Rekey: 1}
)

// sample is version 1 of the format, which every later release must read.
const sample = `{"format":"keygrove-archive","version":1,"namespace":"lab"}
{"stream":"rekey","seq":1,"subject":"lab.commit","data_base64":"AQX/"}
{"stream":"membership","seq":1,"time":"2026-03-01T13:30:00.00000012Z","subject":"lab.membership.ops","data":"{\"member\":\t\"Zoë\\\\<\"}\r\n"}
{"stream":"membership","seq":2,"time":"2026-03-01T13:30:00.00000012Z","subject_base64":"bGFiLm1lbWJlcnNoaXAu/w==","data_base64":"G1sySg=="}
{"stream":"membership","seq":3,"time":"2026-03-01T13:30:00.00000012Z","subject":"lab.membership.ops","data":""}
{"end":{"membership":3,"rekey":1}}
`

func write(t testing.TB, ns events.Namespace, items []item, ends Ends, gzipped bool) string {
	t.Helper()
	var out strings.Builder
	w := NewWriter(&out, ns, gzipped)
	for _, it := range items {
		if err := w.Write(it.stream, it.Record); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Finish(ends); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// rewrite reads a whole archive, and returns it as plain text.
func rewrite(t testing.TB, from io.Reader) (string, error) {
	r, err := NewReader(from)
	if err != nil {
		return "", err
	}
	var items []item
	for before := -1; before < len(items); {
		before = len(items)
		for _, s := range []Stream{Rekey, Membership} {
			if record, err := r.Next(s); err == nil {
				items = append(items, item{s, record})
			}
		}
	}
	ends, err := r.End()
	if err != nil {
		return "", err
	}
	return write(t, r.Namespace(), items, ends, false), nil
}

func TestWritesVersion1(t *testing.T) {
	if got := write(t, "lab", sampleItems, sampleEnds, false); got != sample {
		t.Errorf("wrote\n%s", got)
	}
}

func TestReadsOrdinaryForms(t *testing.T) {
	for name, file := range map[string]string{
		"plain":           sample,
		"gzipped":         write(t, "lab", sampleItems, sampleEnds, true),
		"Windows":         "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"no last newline": strings.TrimSuffix(sample, "\n"),
		"empty lines":     strings.ReplaceAll(sample, "\n", "\n\n \n"),
	} {
		if got, err := rewrite(t, iotest.OneByteReader(strings.NewReader(file))); got != sample {
			t.Errorf("%s: %v\n%s", name, err, got)
		}
	}
}

func TestEveryRecordHasOneEncoding(t *testing.T) {
	for _, edit := range [][2]string{
		{`"lab"`, `"a.\nb"`},
		{`on":1`, `on":0`},
		{`on":1`, `on": 1`},
		{`,"namespace":"lab"`, ``},
		{`"seq":1,`, `"seq": 1,`},
		{`"seq":1,`, `"SEQ":1,`},
		{`"seq":1,`, `"seq":9,"seq":1,`},
		{`"seq":1,`, `"seq":1,"note":"approved",`},
		{`"seq":1,`, `"seq":1,"time":"2026-03-01T13:30:00Z",`},
		{`"seq":1,`, `"seq":1,"end":{"membership":3,"rekey":1},`},
		{`"rekey","seq"`, `"other","seq"`},
		{`"data":""`, `"data_base64":""`},
		{`"lab.commit"`, `"lab\u002ecommit"`},
		{`G1sySg==`, `G1sySh==`},
		{`13:30:00.00000012Z`, `14:30:00.00000012+01:00`},
		{`2026-03-01T13:30:00.00000012Z`, stored.Add(1 << 62).Add(1 << 62).Add(1 << 62).Add(1 << 62).UTC().Format(time.RFC3339Nano)},
	} {
		_, err := rewrite(t, strings.NewReader(strings.Replace(sample, edit[0], edit[1], 1)))
		want := 1 + strings.Count(sample[:strings.Index(sample, edit[0])], "\n") //nolint:gocritic // Each is in the sample.
		if damage, ok := errors.AsType[*DamageError](err); !ok || damage.Line != want {
			t.Errorf("%s: got %v, want damage at line %d", edit[1], err, want)
		}
	}
}

func TestACutOrLengthenedFileIsNoticed(t *testing.T) {
	packed := write(t, "lab", sampleItems, sampleEnds, true)
	files := []string{sample + sample, sample + "\nx", packed + "x", packed + packed}
	for _, whole := range []string{strings.TrimSpace(sample), packed} {
		for size := range len(whole) {
			files = append(files, whole[:size])
		}
	}
	for _, file := range files {
		_, err := rewrite(t, strings.NewReader(file))
		if _, damaged := errors.AsType[*DamageError](err); !damaged && !errors.Is(err, ErrNotArchive) {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

func TestOtherFilesAreRefusedByTheirStart(t *testing.T) {
	for file, want := range map[string]string{
		"op,member\njoin,a\n":                        "not an archive",
		`{"op":"join","member":"a"}`:                 "not an archive",
		"\xff\xfe{\x00":                              "UTF-16",
		strings.Replace(sample, `on":1`, `on":2`, 1): "version 2",
	} {
		if _, err := NewReader(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", file, err, want)
		}
	}
}

func TestAFailedReadIsNotDamage(t *testing.T) {
	broken := errors.New("input/output error")
	for _, whole := range []string{sample, write(t, "lab", sampleItems, sampleEnds, true)} {
		for _, size := range []int{5, len(whole) - 20} {
			if _, err := rewrite(t, io.MultiReader(strings.NewReader(whole[:size]), iotest.ErrReader(broken))); !errors.Is(err, broken) {
				t.Errorf("after %d bytes: got %v", size, err)
			}
		}
	}
}

// endless repeats its text, and counts what was taken.
type endless struct {
	text  []byte
	taken int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.taken%len(e.text):])
	e.taken += n
	return n, nil
}

func zip(text string) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	io.WriteString(w, text) //nolint:errcheck // A Buffer never fails.
	_ = w.Close()
	return out.Bytes()
}

func TestFilesWithoutEndAreRefused(t *testing.T) {
	header, rest, _ := strings.Cut(sample, "\n")
	record, _, _ := strings.Cut(rest, "\n")
	long := strings.Repeat("a", 1<<20)
	for name, c := range map[string]struct {
		start, repeated []byte
		want            error
		mostTaken       int
	}{
		"first line":        {nil, []byte(long), ErrNotArchive, 1 << 20},
		"later line":        {[]byte(header + "\n"), []byte(long), errLongLine, MaxLine + 1<<20},
		"gzipped line":      {zip(header + "\n"), zip(long), errRatio, 1 << 20},
		"gzipped records":   {zip(header + "\n"), zip(strings.Repeat(strings.Replace(record, "AQX/", long[:1<<16]+"AQX/", 1)+"\n", 16)), errRatio, 1 << 20},
		"after the trailer": {[]byte(sample), []byte("\n"), ErrLimit, 1 << 20},
	} {
		file := &endless{text: c.repeated}
		_, err := rewrite(t, io.MultiReader(bytes.NewReader(c.start), file))
		if !errors.Is(err, c.want) || file.taken > c.mostTaken {
			t.Errorf("%s: got %v after %d bytes", name, err, file.taken)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte(sample))
	f.Add(zip(sample))
	f.Fuzz(func(t *testing.T, file []byte) {
		again, err := rewrite(t, bytes.NewReader(file))
		if err != nil || bytes.HasPrefix(file, gzipMagic) {
			return
		}
		var plain string
		for line := range strings.Lines(strings.TrimPrefix(string(file), "\ufeff")) {
			if strings.TrimSpace(line) != "" {
				plain += strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r") + "\n"
			}
		}
		if plain != again {
			t.Errorf("a second spelling of\n%s", again)
		}
	})
}

func FuzzRecord(f *testing.F) {
	for _, it := range sampleItems {
		f.Add(it.Seq, it.Time.UnixNano(), it.Subject, it.Data)
	}
	f.Fuzz(func(t *testing.T, seq uint64, nanos int64, subject string, data []byte) {
		file := write(t, "lab", []item{{Membership, events.Record{Seq: seq, Time: time.Unix(0, nanos), Subject: subject, Data: data}}}, Ends{}, false)
		r, err := NewReader(strings.NewReader(file))
		if err != nil || !json.Valid([]byte(strings.Split(file, "\n")[1])) {
			t.Fatalf("%v\n%s", err, file)
		}
		got, err := r.Next(Membership)
		if err != nil || got.Seq != seq || got.Time.UnixNano() != nanos || got.Subject != subject || !bytes.Equal(got.Data, data) {
			t.Errorf("read %+v, %v from\n%s", got, err, file)
		}
	})
}
