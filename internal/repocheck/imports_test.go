package repocheck

import (
	"slices"
	"strings"
	"testing"
)

// TestEmbeddersLinkLittle lists the modules that a program may link by importing
// the engine and any codec. No CLI, Redis, YAML, histogram or metrics library
// may join them.
func TestEmbeddersLinkLittle(t *testing.T) {
	allowed := []string{
		module,
		"filippo.io/bigmod",
		"github.com/klauspost/compress",
		"github.com/valyala/bytebufferpool",
		"golang.org/x/crypto",
		"golang.org/x/sys",

		// gnet, and what it imports.
		"github.com/panjf2000/gnet/v2",
		"github.com/panjf2000/ants/v2",
		"go.uber.org/multierr",
		"go.uber.org/zap",
		"golang.org/x/sync",
		"gopkg.in/natefinch/lumberjack.v2",
	}
	list := []string{"list", "-deps", "-f", "{{with .Module}}{{.Path}} {{$.ImportPath}}{{end}}"}
	linked := goTool(t, append(list, publicPackages(t, "./engine", "./codec/...")...)...)
	if !slices.Contains(linked, module+" "+module+"/engine") {
		t.Fatalf("the engine is not among %q", linked)
	}
	for _, line := range linked {
		if from, pkg, _ := strings.Cut(line, " "); !slices.Contains(allowed, from) {
			t.Errorf("importing the engine and the codecs links %s", pkg)
		}
	}
}
