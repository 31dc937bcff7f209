from plumelens.cli.main import main

main()
