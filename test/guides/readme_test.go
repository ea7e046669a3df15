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

func followTheReadme(d *desk) {
	address := fmt.Sprint("127.0.0.1:", natstest.FreePorts(d.t, 1)[0])
	d.serve("--listen", address)
	d.Run(d.t, "README.md", "Use it")
	if _, err := exec.LookPath("nats"); err != nil {
		d.t.Skip("the nats CLI is not on PATH")
	}
	d.Env = append(d.Env, "NATS_URL="+address) // stands in for the default port
	d.Run(d.t, "README.md", "From any NATS client")
}

func replaceTheMaster(d *desk) {
	d.serveEmbedded()
	d.expect("epoch 1", "keygrove join --group team --member alice")
	d.Run(d.t, "docs/operations.md")
}

// buildAProgramOutside makes a module of the program in the guide, as the guide says to.
func buildAProgramOutside(d *desk) {
	root := natstest.ModuleRoot(d.t)
	_, program, _ := strings.Cut(read(d.t, filepath.Join(root, "docs/libraries.md")), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	d.check(os.WriteFile(filepath.Join(d.Dir, "main.go"), []byte(program), 0o600))
	d.check(os.WriteFile(filepath.Join(d.Dir, "go.sum"), []byte(read(d.t, filepath.Join(root, "go.sum"))), 0o600))
	const module = "github.com/keygrove/keygrove"
	for _, args := range [][]string{
		{"mod", "init", "example"},
		{"mod", "edit", "-require", module + "@v0.0.0", "-replace", module + "=" + root},
		{"build", "-mod=mod"}, // unlike tidy, this needs no module that the tests have not fetched
	} {
		cmd := exec.CommandContext(d.t.Context(), "go", args...)
		cmd.Dir, cmd.Stderr = d.Dir, d.t.Output()
		d.check(cmd.Run())
	}
	d.serveEmbedded()
	example := exec.CommandContext(d.t.Context(), filepath.Join(d.Dir, "example"))
	example.Env = d.Env
	if out, err := example.CombinedOutput(); err != nil || string(out) != "hello\n" {
		d.t.Errorf("it printed %q, %v", out, err)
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
