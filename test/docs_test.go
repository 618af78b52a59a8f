package test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryLinkInTheManualResolves(t *testing.T) {
	t.Parallel()
	repository := os.DirFS("..")
	pages := readPages(t, repository)
	require.Contains(t, pages, "README.md")
	for name, text := range pages {
		for _, link := range relativeLinks(text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			_, err := fs.Stat(repository, target)
			if assert.NoError(t, err, "%s links to %s", name, link) && anchor != "" {
				assert.True(t, anchors(pages[target])[anchor], "%s links to %s, which has no such heading", name, link)
			}
		}
	}
}

// readPages returns the text of each Markdown file by its path, without its blocks of code.
func readPages(t *testing.T, repository fs.FS) map[string]string {
	codeBlock := regexp.MustCompile("(?ms)^ *```.*?^ *```")
	pages := map[string]string{}
	err := fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && isForeign(entry.Name()):
			return fs.SkipDir
		case path.Ext(name) != ".md":
			return nil
		}
		text, err := fs.ReadFile(repository, name)
		pages[name] = codeBlock.ReplaceAllString(string(text), "")
		return err
	})
	require.NoError(t, err)
	return pages
}

// isForeign reports whether a folder belongs to a tool, so that its pages are not ours.
func isForeign(folder string) bool {
	return strings.HasPrefix(folder, ".") || folder == "node_modules" || folder == "vendor"
}

func relativeLinks(text string) []string {
	var links []string
	for _, match := range regexp.MustCompile(`\]\(([^)\s]+)\)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(match[1], "://") {
			links = append(links, match[1])
		}
	}
	return links
}

// anchors returns the anchors that GitHub gives to a page's headings.
func anchors(text string) map[string]bool {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	found := map[string]bool{}
	for _, match := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(text, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(match[1]), "")
		first := strings.ReplaceAll(words, " ", "-")
		anchor := first
		for repeat := 1; found[anchor]; repeat++ {
			anchor = fmt.Sprintf("%s-%d", first, repeat)
		}
		found[anchor] = true
	}
	return found
}
