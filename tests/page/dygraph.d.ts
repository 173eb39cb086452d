// As much of dygraphs as the page uses.
interface DygraphArea { x: number; y: number; w: number; h: number }

declare class Dygraph {
  static defaultInteractionModel: Record<string, unknown>;
  static PLUGINS: unknown[];
  static Plugins: Record<string, unknown>;
  constructor(element: HTMLElement, rows: unknown[][], options: object);
  updateOptions(options: object): void;
  destroy(): void;
  toDomXCoord(value: number): number;
  toDomYCoord(value: number): number;
  getRowForX(value: number): number | null;
  setSelection(row: number): void;
}
