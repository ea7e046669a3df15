package cli_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

func TestUsersTextStaysText(t *testing.T) {
	table := text.NewTable("name", "n")
	table.Add(text.String("=1+1"), text.Int(-5))
	table.Add(text.String("東京"), text.Float(0.5, 2))
	table.Add(text.String("a\u202e\n\xff"), text.Number("+4%"))
	table.Add(text.String(" @x,y"), text.Number("-A1"))
	table.Add(text.String("e\u0301"))
	for format, want := range map[cli.Format][]string{
		cli.FormatTable: {
			"NAME              N",
			"=1+1             -5",
			"東京           0.50",
			`a\u202e\n\xff   +4%`,
			" @x,y           -A1",
			"e\u0301",
		},
		cli.FormatCSV: {"name,n", "'=1+1,-5", "東京,0.50", `a\u202e\n\xff,+4%`, `"' @x,y",'-A1`, "e\u0301,"},
	} {
		var got strings.Builder
		if err := format.Write(&got, nil, table); err != nil || got.String() != strings.Join(want, "\n")+"\n" {
			t.Errorf("as %s: %v\n%s", format, err, &got)
		}
	}
}

func TestJSONIsExactAndSafeToShow(t *testing.T) {
	const name = "<é>\x1b\u009b\u202e\u2028"
	var out strings.Builder
	if err := cli.FormatJSON.Write(&out, name, nil); err != nil {
		t.Fatal(err)
	}
	var back string
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != name || out.String() != `"<é>\u001b\u009b\u202e\u2028"`+"\n" {
		t.Errorf("wrote %q, which reads as %q, %v", out.String(), back, err)
	}
}

func TestProgressIsSilentOffATerminal(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	progress := cli.NewProgress(f)
	progress.Update("half way")
	progress.Done()
	if written, err := os.ReadFile(f.Name()); len(written) > 0 || err != nil {
		t.Errorf("wrote %q, %v", written, err)
	}
}
