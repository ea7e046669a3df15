package report

import (
	"encoding/csv"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
)

const sample = "time,op,member\n0,join,a\n1,join,b\n2,join,c\n10,join,d\n11,leave,a\n"

func compared(t *testing.T, text string, windows ...time.Duration) *compare.Report {
	t.Helper()
	rows := trace.NewReader("f", strings.NewReader(text), trace.Options{}).Rows()
	r, err := compare.Run(t.Context(), compare.FromTrace(rows),
		compare.Config{Algorithms: []tree.Algorithm{tree.Balanced, tree.Alg3}, Baseline: tree.Balanced, Windows: windows})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTextEndsWithTheWinnerAndItsCommand(t *testing.T) {
	const command = "\n  keygrove configure --group default --algorithm alg3\n"
	for text, advice := range map[string]string{
		"time,op,member,algorithm\n0,configure,,balanced" + strings.TrimPrefix(sample, "time,op,member"): "To switch:",
		sample: "By the traffic's settings, no switch is needed. To make sure:",
	} {
		got := written(t, func(w io.Writer) error { return WriteText(w, compared(t, text)) })
		if !strings.HasSuffix(got, "Winner: alg3, with 16.7% fewer keys than balanced.\n"+advice+command) {
			t.Errorf("got\n%s", got)
		}
	}
}

func TestCSVHasARowForEachAlgorithm(t *testing.T) {
	text := written(t, func(w io.Writer) error { return WriteCSV(w, compared(t, sample, time.Hour)) })
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(rows) != 3 {
		t.Fatal(text, err)
	}
	for column, want := range map[string]string{"algorithm": "alg3", "keys_sent": "5", "change": "-0.1667", "keys_sent_1h": "2", "winner": "true"} {
		if got := rows[2][slices.Index(rows[0], column)]; got != want {
			t.Errorf("%s is %s, want %s", column, got, want)
		}
	}
}

// readPage returns how often a page has each element and attribute, and its text.
func readPage(t *testing.T, page string) (names map[string]int, text string) {
	t.Helper()
	decoder := xml.NewDecoder(strings.NewReader(page))
	decoder.Strict, decoder.AutoClose = false, xml.HTMLAutoClose
	for names = map[string]int{}; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return names, text
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			names[token.Name.Local]++
			for _, attribute := range token.Attr {
				names[attribute.Name.Local]++
			}
		case xml.CharData:
			text += string(token)
		}
	}
}

func TestPageIsSelfContainedAndKeepsTextAsText(t *testing.T) {
	const hostile = `</title><script src="x">alert(1)</script><img src=x onerror='a"b'>`
	names, text := readPage(t, written(t, func(w io.Writer) error {
		return WriteHTML(w, compared(t, sample, time.Hour), Page{Source: hostile, Warnings: []string{hostile + "\x1b[2J\u202e"}})
	}))
	if n := strings.Count(text, hostile); n != 3 || !strings.Contains(text, `\x1b[2J\u202e`) {
		t.Errorf("the name shows %d times in %q", n, text)
	}
	for _, name := range []string{"script", "img", "link", "src", "href", "onerror"} {
		if names[name] > 0 {
			t.Errorf("the page has %s", name)
		}
	}
}

func TestPageHandlesOddTraffic(t *testing.T) {
	for _, tc := range []struct {
		name, file string
		charts     int
	}{
		{"ordinary", sample, 4},
		{"one event", "op,member\njoin,a", 4},
		{"nothing applied", "op,member\nleave,a", 0},
		{"one instant", "time,op,member\n5,join,a\n5,join,b", 4},
		{"under a second", "time,op,member\n5.9,join,a\n6.0,join,b", 4},
		{"some times", "time,op,member\n,join,a\n5,join,b\n9,join,c", 4},
		{"times that run back", "time,op,member\n9,join,a\n5,join,b", 4},
		{"millennia", "time,op,member\n0002-01-01,join,a\n9999-01-01,join,b", 4},
	} {
		t.Run(tc.name, func(t *testing.T) {
			page := written(t, func(w io.Writer) error { return WriteHTML(w, compared(t, tc.file), Page{}) })
			if names, _ := readPage(t, page); names["svg"] != tc.charts {
				t.Errorf("got %d charts", names["svg"])
			}
			for _, junk := range []string{"NaN", "Inf", "ZgotmplZ"} {
				if strings.Contains(page, junk) {
					t.Errorf("the page has %s", junk)
				}
			}
		})
	}
}

func TestEverySpanOfTimeGetsAFewTicks(t *testing.T) {
	const start = 1_700_000_123
	for span := 2.0; span < 2e11; span *= 1.3 {
		if ticks := calendarTicks(start, start+span); len(ticks) < 1 || len(ticks) > 7 {
			t.Errorf("%.0f s get %v", span, ticks)
		}
	}
}

func TestAdviceIsForTheGroupsThatShouldSwitch(t *testing.T) {
	settled := compare.Group{Current: tree.Alg3, Winner: tree.Alg3, Command: "stay"}
	lagging := compare.Group{Current: tree.Alg3, Winner: tree.Reshape, Command: "switch"}
	if _, commands := advice(&compare.Report{Groups: []compare.Group{settled, lagging}}); len(commands) != 1 || commands[0] != "switch" {
		t.Errorf("got %q", commands)
	}
	if intro, commands := advice(&compare.Report{Groups: []compare.Group{settled}}); len(commands) != 1 || !strings.Contains(intro, "no switch") {
		t.Errorf("got %q, %q", intro, commands)
	}
}
