package cli

import (
	"flag"
	"fmt"
	"net"
	"os"

	"sluice/conf"
	"sluice/proxy/internal/demo"
)

func (p *Program) demoCommand(flags *flag.FlagSet) action {
	path := flags.String("c", "", "`FILE` is a file to serve in place of the built-in example")
	return withoutArguments(func() error { return p.demo(*path) })
}

func (p *Program) demo(path string) error {
	// The example takes its addresses from these variables.
	for i, name := range []string{"SHOP_1", "SHOP_2"} {
		shop, err := demo.StartShop(fmt.Sprint("shop-", i+1))
		if err != nil {
			return err
		}
		defer shop.Close()
		if err := os.Setenv(name, shop.Addr); err != nil {
			return err
		}
	}
	for name, usual := range map[string]string{"SLUICE_LISTEN": "127.0.0.1:8080", "SLUICE_ADMIN": "127.0.0.1:9090"} {
		if os.Getenv(name) == "" && !isFree(usual) {
			if err := os.Setenv(name, "127.0.0.1:0"); err != nil {
				return err
			}
		}
	}
	from := fromFile(path)
	if path == "" {
		from.load = func() (*conf.Config, conf.Faults) { return conf.Parse("the example", []byte(conf.Example)) }
	}
	return p.serve(from, func(proc *process) { p.printTour(proc, path) })
}

func isFree(address string) bool {
	ln, err := net.Listen("tcp", address)
	return err == nil && ln.Close() == nil
}

func (p *Program) printTour(proc *process, path string) {
	fmt.Fprintf(p.Stdout, `
Sluice is running. The sample upstreams answer with the request as they got it. Try:

  curl -i 'http://%[1]s/shop/items?page=2'  # StripPrefix; again for the other instance
  curl -d hello http://%[1]s/shop/orders    # a body
  curl http://%[1]s/users/42                # a captured variable
  curl http://%[1]s/old/catalog             # RewritePath
  curl -N http://%[1]s/shop/events          # server-sent events
  curl http://%[1]s/nowhere                 # the gateway's own 404
`, proc.Addr())
	if proc.admin != nil {
		fmt.Fprintf(p.Stdout, "  curl http://%[1]s/metrics\n\nThe dashboard is at http://%[1]s/\n", proc.admin.Addr())
	}
	if path != "" {
		fmt.Fprintf(p.Stdout, "\nSave %s and the change is live.", path)
	}
	fmt.Fprint(p.Stdout, "\nCtrl-C stops it.\n")
}
