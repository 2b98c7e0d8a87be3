from daq.cli.app import main

main()
