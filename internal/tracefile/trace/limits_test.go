package trace

import (
	"io"
	"strings"
	"testing"
)

// endless repeats its text for ever.
type endless struct {
	text  string
	at, n int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at, e.n = (e.at+n)%len(e.text), e.n+n
	return n, nil
}

func TestEndlessInputIsRefused(t *testing.T) {
	const header = "op,member,note\n"
	many := func(s string) string { return strings.Repeat(s, 1<<16) }
	for _, tc := range []struct{ name, start, repeat, want string }{
		{"one line", header, "x", "line 2: longer than the limit of 64 KiB"},
		{"one quoted cell", header + `join,"`, "\n", "line 2: a quoted cell runs past the limit"},
		{"one object", "{\n", "\n", "line 1: the JSON object is not closed within the limit"},
		{"titles", "", "title\n", "no header"},
		{"empty lines", "", many("\n"), "empty rows"},
		{"empty lines in a table", header, many("\n"), "empty rows"},
		{"empty lines in JSON", sampleJSON, many("\n"), "empty rows"},
		{"gzip of empty lines", gzipped(header), gzipped(many("\n")), "100 times its size"},
		{"gzip of rows", gzipped(header), gzipped(strings.Repeat("join,a,"+strings.Repeat("x", 9999)+"\n", 100)), "100 times its size"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			file := &endless{text: tc.repeat}
			_, _, err := readAll(io.MultiReader(strings.NewReader(tc.start), file), Options{})
			if err == nil || !strings.Contains(err.Error(), tc.want) || file.n > 2<<20 {
				t.Errorf("after %d bytes got %v, want %s", file.n, err, tc.want)
			}
		})
	}
}

func TestTheGzipRatioIsCheckedBeforeRowsAreRead(t *testing.T) {
	const rowsInBlock = 1 << 17
	header, block := gzipped("op,member\n"), gzipped(strings.Repeat("join,ab\n", rowsInBlock))
	rows, _, err := readAll(io.MultiReader(strings.NewReader(header), &endless{text: block}), Options{})
	if err == nil || !strings.Contains(err.Error(), "100 times its size") || len(rows) > rowsInBlock {
		t.Errorf("without end: got %v after %d rows", err, len(rows))
	}
	if rows, _, err := readAll(strings.NewReader(header+block), Options{}); err != nil || len(rows) != rowsInBlock {
		t.Errorf("with an end: got %v after %d rows", err, len(rows))
	}
}
