from maintlab.cli import main

main()
