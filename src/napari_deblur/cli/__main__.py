import sys

from napari_deblur.cli import main

sys.exit(main())
