package cli

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/explain"
	"sluice/proxy/internal/merge"
)

// tokenVariable holds the admin token, which a flag would show to every user of the machine.
const tokenVariable = "SLUICE_ADMIN_TOKEN"

func (p *Program) explainCommand(flags *flag.FlagSet) action {
	from, gateway := p.originFlags(flags), adminFlag(flags)
	asJSON := flags.Bool("json", false, "print JSON")
	request := requestFlags(flags)
	return func(args []string) error {
		switch {
		case len(args) == 2:
			request.Method, request.URL = strings.ToUpper(args[0]), args[1]
		case len(args) == 1 && strings.Contains(args[0], "/"):
			request.Method, request.URL = http.MethodGet, args[0]
		default:
			return usageError{errors.New("give a method and a URL, such as GET /shop/items")}
		}
		ask, err := p.explainer(from(), *gateway)
		if err != nil {
			return err
		}
		report, err := ask(*request)
		if _, bad := errors.AsType[explain.BadRequest](err); bad {
			return usageError{err}
		} else if err != nil {
			return withTokenHint(err)
		}
		for _, id := range request.Draw {
			if !report.Drew(id) {
				fmt.Fprintf(p.Stderr, "sluice: -draw %s has no effect: that route is not drawn from a weighted group on this request's way\n", id)
			}
		}
		if !*asJSON {
			_, err = io.WriteString(p.Stdout, report.Text())
			return err
		}
		out := json.NewEncoder(p.Stdout)
		out.SetIndent("", "  ")
		out.SetEscapeHTML(false)
		return out.Encode(report)
	}
}

func adminFlag(flags *flag.FlagSet) *string {
	return flags.String("admin", "", "ask the running gateway whose admin listener is at `ADDRESS`, with the token in $"+tokenVariable)
}

func withTokenHint(err error) error {
	if errors.Is(err, explain.ErrToken) {
		return fmt.Errorf("%w; put it in $%s", err, tokenVariable)
	}
	return err
}

func requestFlags(flags *flag.FlagSet) *explain.Request {
	request := new(explain.Request)
	repeated := func(name, usage string, list *[]string) {
		flags.Func(name, usage+"; may be repeated", func(text string) error {
			*list = append(*list, text)
			return nil
		})
	}
	repeated("H", "a header of the request, as `'Name: value'`", &request.Headers)
	flags.StringVar(&request.Body, "d", "", "the request's `BODY`")
	flags.StringVar(&request.From, "client", "127.0.0.1", "the client's IP `ADDRESS`")
	flags.Func("at", "the request's `TIME`, such as 2030-01-01T00:00:00Z (default now)", func(text string) (err error) {
		if request.At, err = time.Parse(time.RFC3339, text); err != nil {
			return errors.New("expected a time with its offset, such as 2030-01-01T00:00:00Z")
		}
		return nil
	})
	repeated("draw", "the `ROUTE` to take in its weighted group, in place of the heaviest", &request.Draw)
	flags.IntVar(&request.Reply.Status, "reply-status", http.StatusOK, "the `STATUS` that the upstream is taken to answer with")
	repeated("reply-header", "a header of that answer, as `'Name: value'`", &request.Reply.Headers)
	flags.StringVar(&request.Reply.Body, "reply-body", "", "the `BODY` of that answer")
	return request
}

// explainer asks the gateway if there is an address, and else reads the configuration. Its tests
// may fail, since that is when an explanation is wanted.
func (p *Program) explainer(from origin, gateway string) (explain.Func, error) {
	if gateway != "" {
		return explain.Remote(gateway, os.Getenv(tokenVariable))
	}
	loaded, err := p.compile(from.load())
	if err != nil {
		return nil, err
	}
	if len(p.Sources) > 0 || hasStoreOrRegistry(loaded.config) {
		fmt.Fprintln(p.Stderr, "sluice: this leaves out what stores and registries hold; -admin ADDRESS asks the running gateway")
	}
	return explain.New(loaded.config, merge.Offline(loaded.config, loaded.table)).Explain, nil
}

func hasStoreOrRegistry(config *conf.Config) bool {
	_, err := os.Stat(config.Store.Path) // there is always a path, but a file only once the store is used
	d := &config.Discovery
	return err == nil || config.Store.MongoDB != "" || d.Eureka != nil || d.Nacos != nil || d.Consul != nil || d.Kubernetes != nil || len(d.DNS) > 0
}

func (proc *process) explainMounts() []admin.Mount {
	return []admin.Mount{{Pattern: "POST " + explain.Path, Handler: explain.Handler(proc.Current)}}
}
