// Package doctest runs the commands on a page of the documentation, so that the
// page cannot drift from the programs.
//
// A block fenced as "sh" is run as it stands. In a block fenced as "console", the
// lines that start with "$ " are run, and the other lines must appear, in order, in
// what the command prints; "..." stands for any text, and runs of spaces are one
// space. Blocks with any other tag are not run. One bash runs the whole page, so
// files, variables and background jobs carry over from block to block.
package doctest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

const (
	pageTimeout = 3 * time.Minute
	stepMarker  = "--- doctest step ---"

	// The trap stops whatever the page left running in the background.
	preamble = "set -euo pipefail\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
)

// A Shell is the place where a page's commands run.
type Shell struct {
	Dir string   // the working directory, empty at first
	Env []string // append to this before Run; later entries win
	bin string
}

// NewShell builds programs and puts them on a new shell's PATH. Each is a name in cmd/, or a
// package's path. The shell has a home of its own, and inherits no NATS or Keygrove settings.
func NewShell(t testing.TB, programs ...string) *Shell {
	t.Helper()
	bin := t.TempDir()
	if len(programs) > 0 {
		// One command links them side by side, and faster without symbols.
		build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", bin)
		for _, name := range programs {
			if !strings.Contains(name, "/") {
				name = "./cmd/" + name
			}
			build.Args = append(build.Args, name)
		}
		build.Dir = natstest.ModuleRoot(t)
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("building %s: %v\n%s", programs, err, out)
		}
	}
	return &Shell{Dir: t.TempDir(), bin: bin, Env: []string{
		"PATH=" + bin + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME=" + t.TempDir(),
		"TMPDIR=" + t.TempDir(),
		"NATS_TIMEOUT=30s", // the default is too short for a busy machine
	}}
}

// Command prepares one run of a program that NewShell built.
func (s *Shell) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.Env = s.Dir, s.Env
	return cmd
}

// Run runs a page, named from the module's root, such as "docs/compare.md". Given
// headings, it runs only the sections that have them.
func (s *Shell) Run(t testing.TB, page string, headings ...string) {
	t.Helper()
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	text, err := os.ReadFile(filepath.Join(natstest.ModuleRoot(t), page))
	if err != nil {
		t.Fatal(err)
	}
	chosen, err := sections(string(text), headings)
	if err == nil {
		err = s.run(t.Context(), chosen)
	}
	if err != nil {
		t.Fatalf("%s: %v", page, err)
	}
}

func (s *Shell) run(ctx context.Context, page string) error {
	steps := parse(page)
	if len(steps) == 0 {
		return errors.New("the page has no commands")
	}
	script := preamble
	for _, step := range steps {
		script += "echo '" + stepMarker + "'\n" + step.script
	}

	ctx, cancel := context.WithTimeout(ctx, pageTimeout)
	defer cancel()
	bash := exec.CommandContext(ctx, "bash", "-c", script)
	bash.Dir, bash.Env = s.Dir, s.Env
	bash.Cancel = func() error { return bash.Process.Signal(os.Interrupt) } // lets the trap run
	bash.WaitDelay = 10 * time.Second
	out, err := bash.CombinedOutput()

	outputs := strings.Split(string(out), stepMarker+"\n")[1:]
	if err != nil {
		last := steps[max(len(outputs)-1, 0)]
		return fmt.Errorf("line %d: %w\n%s\nThe page printed:\n%s", last.line, err, last.script, out)
	}
	if len(outputs) != len(steps) {
		return fmt.Errorf("ran %d of %d steps:\n%s", len(outputs), len(steps), out)
	}
	for i, step := range steps {
		if line, found := missing(step.shown, outputs[i]); found {
			return fmt.Errorf("line %d: the page shows %q, but the command printed:\n%s", step.line, line, outputs[i])
		}
	}
	return nil
}
