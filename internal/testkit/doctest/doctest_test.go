package doctest

import (
	"os/exec"
	"strings"
	"testing"
)

func TestPages(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	for _, tc := range []struct{ name, page, wantErr string }{
		{"state carries over", "~sh\nx=7\n~\ntext\n~console\n$ echo a   $x \\\n  z\na ... z\n~", ""},
		{"other blocks are not run", "~text\nfalse\n~\n~sh\ntrue\n~", ""},
		{"background jobs are stopped", "~sh\nsleep 600 &\n~", ""},
		{"a command fails", "~sh\ntrue\n~\n~sh\nfalse | cat\ntrue\n~", "line 5: exit status 1"},
		{"other output", "~console\n$ echo a\nb\n~", `line 2: the page shows "b"`},
		{"output out of order", "~console\n$ echo a; echo b\nb\na\n~", `the page shows "a"`},
		{"an early exit", "~sh\nexit\n~\n~sh\ntrue\n~", "ran 1 of 2 steps"},
		{"nothing to run", "text", "no commands"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			err := NewShell(t).run(t.Context(), strings.ReplaceAll(tc.page, "~", "```"))
			if (err == nil) != (tc.wantErr == "") || (err != nil && !strings.Contains(err.Error(), tc.wantErr)) {
				t.Errorf("got %v, want %q", err, tc.wantErr)
			}
		})
	}
}

func TestSectionsKeepTheirLineNumbers(t *testing.T) {
	const page = "top\n## One\na\n## Two\nb\n## Three\nc"
	if got, err := sections(page, []string{"Two"}); err != nil || got != "\n\n\n## Two\nb\n\n" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := sections(page, []string{"Four"}); err == nil {
		t.Error("a heading that the page lacks was accepted")
	}
}
