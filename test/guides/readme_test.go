package guides

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

func followTheReadme(s *sandbox) {
	address := fmt.Sprint("127.0.0.1:", natstest.FreePorts(s.t, 1)[0])
	s.serve("--listen", address)
	s.Run(s.t, "README.md", "Use it")
	s.needs("nats")
	s.Env = append(s.Env, "NATS_URL="+address) // stands in for the default port
	s.Run(s.t, "README.md", "From any NATS client")
}

func replaceTheMaster(s *sandbox) {
	s.serveEmbedded()
	s.expect("epoch 1", "keygrove join --group team --member alice")
	s.Run(s.t, "docs/operations.md")
}

// buildAProgramOutside makes a module of the program in the guide, as the guide says to.
func buildAProgramOutside(s *sandbox) {
	root := natstest.ModuleRoot(s.t)
	_, program, _ := strings.Cut(read(s.t, filepath.Join(root, "docs/libraries.md")), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	s.check(os.WriteFile(filepath.Join(s.Dir, "main.go"), []byte(program), 0o600))
	s.check(os.WriteFile(filepath.Join(s.Dir, "go.sum"), []byte(read(s.t, filepath.Join(root, "go.sum"))), 0o600))
	const module = "github.com/keygrove/keygrove"
	for _, args := range [][]string{
		{"mod", "init", "example"},
		{"mod", "edit", "-require", module + "@v0.0.0", "-replace", module + "=" + root},
		{"build", "-mod=mod", "-ldflags=-s"}, // unlike tidy, this needs no module that the tests have not fetched
	} {
		cmd := exec.CommandContext(s.t.Context(), "go", args...)
		cmd.Dir, cmd.Stderr = s.Dir, s.t.Output()
		s.check(cmd.Run())
	}
	s.serveEmbedded()
	example := exec.CommandContext(s.t.Context(), filepath.Join(s.Dir, "example"))
	example.Env = s.Env
	if out, err := example.CombinedOutput(); err != nil || string(out) != "hello\n" {
		s.t.Errorf("it printed %q, %v", out, err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestLinksLeadSomewhere(t *testing.T) {
	root := natstest.ModuleRoot(t)
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	topPages, _ := filepath.Glob(filepath.Join(root, "*.md"))
	link := regexp.MustCompile(`\]\(([^):# ]*)(?:#([^)]+))?\)`)
	for _, page := range append(pages, topPages...) {
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil || match[2] != "" && !slices.Contains(anchors(read(t, target)), match[2]) {
				t.Errorf("%s has a dead link: %s", filepath.Base(page), match[0])
			}
		}
	}
}

func anchors(page string) (all []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return all
}
